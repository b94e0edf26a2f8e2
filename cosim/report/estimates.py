"""A study's estimates and their intervals, in words and as plots."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from cosim.report import plots
from cosim.report.content import Spec
from cosim.report.wording import decimals_for, number, with_unit
from cosim.results.figures import Figure

SLIGHT_SHARE = 0.001

Row = Any
"""A row with `mean`, `low` and `high`, as `itertuples` gives it."""


def subject(figure: Figure) -> str:
    return "Unserved energy" if figure.label == "Unserved" else figure.label


def is_clear(row: Row) -> bool:
    """Whether the interval of a difference leaves out zero. An unknown bound leaves out nothing."""
    return bool(row.low > 0 or row.high < 0)


def is_unbounded(row: Row) -> bool:
    return math.isnan(row.low) and math.isnan(row.high)


def decimals_of(figure: Figure, row: Row) -> int:
    """Enough for two digits of the interval's width, so that no more is claimed than is known."""
    if row.high > row.low:
        return min(decimals_for(row.high - row.low, 2), max(figure.decimals, decimals_for(row.mean, 2)) + 2)
    return max(figure.decimals, decimals_for(row.mean, 2)) if row.mean % 1 else 0


def span(row: Row, decimals: int, sign: str = "", scale: float = 1) -> str:
    if is_unbounded(row):
        return "unknown"
    return " to ".join(number(scale * bound, decimals, sign) for bound in (row.low, row.high))


def is_slight(figure: Figure, row: Row, base_mean: float) -> bool:
    """Whether the whole interval of a difference is too near zero to show in the figure's own digits."""
    bound = min(10.0**-figure.decimals, SLIGHT_SHARE * abs(base_mean))
    return bool(-bound < row.low and row.high < bound)


def unit_of_change(figure: Figure) -> str:
    return "percentage points" if figure.unit == "%" else figure.unit


def change(figure: Figure, row: Row, base_mean: float, interval: str = "interval") -> str:
    """A difference from the base, as a sentence."""
    decimals = decimals_of(figure, row)
    amount = with_unit(number(abs(row.mean), decimals), unit_of_change(figure))
    before = with_unit(
        number(base_mean, min(decimals, max(figure.decimals, decimals_for(base_mean)))), figure.unit
    )
    if is_unbounded(row):
        sure = "one run gives no interval" if row.runs == 1 else "the same in every run"
    else:
        sure = f"{interval} {span(row, decimals, '+')}"
    return f"{subject(figure)} would {'rise' if row.mean > 0 else 'fall'} by {amount} from {before} ({sure})."


def interval_plot(
    rows: pd.DataFrame, title: str, hover: Sequence[str], filled: Sequence[bool], **xaxis: Any
) -> Spec:
    """A dot and its interval for each row, from the columns name, mean, low and high."""
    names = rows["name"].tolist()
    trace = {
        "type": "scatter",
        "mode": "markers",
        "x": plots.values(rows["mean"]),
        "y": list(range(len(rows))),
        "error_x": plots.whiskers(rows["mean"], rows["low"], rows["high"], plots.BLUE),
        "marker": {
            "size": 10,
            "color": [plots.BLUE if each else "white" for each in filled],
            "line": {"color": plots.BLUE, "width": 1.6},
        },
        "cliponaxis": False,
        "text": [
            f"{plots.label(name)}<br>{plots.text(words)}" for name, words in zip(names, hover, strict=True)
        ],
        "hovertemplate": "%{text}<extra></extra>",
    }
    across = plots.axis(title, tickangle=0, nticks=5, **xaxis)
    return plots.figure([trace], across, plots.name_axis(names), plots.rows_height(names))


def chance(row: Row) -> str:
    return f"{number(100 * row.mean, int(0 < row.mean < 0.01 or 0.99 < row.mean < 1))} %"


def chance_span(row: Row) -> str:
    return f"{span(row, int(row.high < 0.1 or row.low > 0.9), scale=100)} %"
