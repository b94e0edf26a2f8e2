"""Data as tables of text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.content import Table
from cosim.report.saved import Saved
from cosim.report.wording import decimals_for, figure_of, label_and_unit, number, titled
from cosim.results.figures import Figure, worth_showing

WORST = 10
"""The rows of a ranking."""
SHORT_ROWS = 40
MOST_ROWS = 100
MOST_COLUMNS = 40
_IDENTIFIERS = {"bus", "lv_bus", "line", "index", "run", "seed", "year"}


def _cells(saved: Saved, column: pd.Series, by_figure: bool) -> list[str]:
    """With `by_figure` each row is a different quantity, and so has decimals of its own."""
    if by_figure and column.name == "figure":
        texts = [titled(*figure_of(str(key))[:2]) for key in column]
    elif by_figure and column.dtype.kind == "f":
        texts = [number(value, decimals_for(value, 6 if 0.9 < value < 1 else 4)) for value in column]
    elif column.dtype.kind == "M":
        texts = list(saved.local(column).strftime("%Y-%m-%d %H:%M"))
    elif column.dtype.kind == "b":
        texts = ["yes" if value else "no" for value in column.fillna(False)]
    elif column.dtype.kind in "iuf" and column.name not in _IDENTIFIERS:
        values = column.to_numpy(float, na_value=np.nan)
        finite = np.abs(values[np.isfinite(values)])
        # Four digits of the largest; and up to two decimals more, so that the least is not shown as zero.
        most = decimals_for(finite.max(initial=0), 4)
        most = min(max(most, decimals_for(finite[finite > 0].min(initial=1e9), 1)), most + 2)
        decimals = next((few for few in range(most) if (finite.round(few) == finite.round(most)).all()), most)
        texts = [number(value, decimals) for value in values]
    else:
        texts = [str(value) for value in column]
    return ["" if missing else text for text, missing in zip(texts, column.isna(), strict=True)]


def frame_table(
    saved: Saved,
    title: str,
    frame: pd.DataFrame,
    headings: Mapping[str, str] | None = None,
    note: str = "",
) -> Table:
    """`headings` chooses the columns and names them; the default is all, by their own names."""
    if headings is None:
        headings = {name: titled(*label_and_unit(str(name))) for name in frame}
    names = [name for name in headings if name in frame]
    if len(frame) > MOST_ROWS:
        note += f" The first {MOST_ROWS} of {len(frame):,} rows."
    if len(names) > MOST_COLUMNS:
        note += f" The first {MOST_COLUMNS} of {len(names):,} columns."
    columns = [frame[name].head(MOST_ROWS) for name in names[:MOST_COLUMNS]]
    return Table(
        title,
        [headings[name] for name in names[:MOST_COLUMNS]],
        [
            list(row)
            for row in zip(*(_cells(saved, column, "figure" in frame) for column in columns), strict=True)
        ],
        [column.dtype.kind in "iuf" for column in columns],
        note.strip(),
    )


def figure_table(title: str, figures: Mapping[str, Figure], summary: Mapping[str, Any]) -> Table:
    rows = [
        [figure.label, number(summary[key], figure.decimals), figure.unit_of(summary[key])]
        for key, figure in figures.items()
        if worth_showing(figure, summary.get(key))
    ]
    return Table(title, [], rows, [False, True, False], half=True)
