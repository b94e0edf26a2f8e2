"""Draw a table as a `Chart` describes it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.report import plots
from cosim.report.content import Plot, Spec
from cosim.report.saved import Saved
from cosim.report.wording import label_and_unit
from cosim.results.analysis import Chart

MOST_TRACES = 21
MOST_POINTS = 2000
MOST_BARS = 150
MOST_CELLS_A_SIDE = 200
_MARKED_POINTS = 30
_TICKED_CELLS = 10

Trace = tuple[str, pd.DataFrame, str]
"""A name, its rows and the column to draw."""


def _traces(chart: Chart, frame: pd.DataFrame) -> Iterator[Trace]:
    groups: Any = (
        frame.groupby(chart.group, sort=False, dropna=False, observed=True)
        if chart.group
        else [(None, frame)]
    )
    for value, rows in groups:
        for column in chart.y:
            names = [] if chart.group and len(chart.y) == 1 else [label_and_unit(column)[0]]
            if chart.group and pd.api.types.is_number(value):
                label, unit = label_and_unit(chart.group)
                names.insert(0, f"{label} {value:g} {unit}".strip())
            elif chart.group:
                names.insert(0, str(value))
            yield ": ".join(names), rows, column


def _named(column: pd.Series) -> bool:
    return column.dtype.kind not in "iufM"


def _places(saved: Saved, column: pd.Series, names: pd.Index | None) -> list[Any]:
    if names is not None:
        return names.get_indexer(column).tolist()
    return plots.stamps(saved.local(column)) if column.dtype.kind == "M" else plots.values(column)


def _axis(column: pd.Series, title: str, names: pd.Index | None) -> Spec:
    if names is not None:
        spec = plots.name_axis(names, title, range=[-0.5, len(names) - 0.5])
        every = -(-len(names) // 24)
        return spec | {key: spec[key][::every] for key in ("tickvals", "ticktext")}
    if column.dtype.kind == "M":
        return plots.time_axis(title or "Local time")
    counts = column.dtype.kind in "iu" and 0 < column.nunique() <= 12 and column.max() - column.min() <= 24
    return plots.axis(
        title, zeroline=False, separatethousands=column.name != "year", **({"dtick": 1} if counts else {})
    )


def _thinned(rows: pd.DataFrame, height: pd.Series) -> pd.DataFrame:
    """The lowest and highest row of each stretch, so that no spike is lost."""
    if len(rows) <= MOST_POINTS:
        return rows
    stretches = pd.Series(height.fillna(0).to_numpy(float)).groupby(
        np.arange(len(rows)) * (MOST_POINTS // 2) // len(rows)
    )
    return rows.iloc[np.union1d(stretches.idxmin(), stretches.idxmax())]


def _lines(saved: Saved, chart: Chart, traces: list[Trace], names: pd.Index | None) -> list[Spec]:
    data, shape = [], "hv" if chart.kind == "steps" else "linear"
    for order, (name, rows, column) in enumerate(traces):
        # The layers of a stack must keep the same rows.
        rows = _thinned(rows, rows[list(chart.y)].sum(axis=1) if chart.kind == "stacked" else rows[column])
        x = _places(saved, rows[chart.x], names)
        if chart.kind == "stacked":
            data.append(plots.area(name, x, rows[column], order) | {"stackgaps": "interpolate"})
            continue
        trace = plots.line(name, x, rows[column], order, shape=shape, width=2) | {"legendgroup": str(order)}
        if chart.band and column == chart.y[0]:
            known = rows[np.isfinite(rows[list(chart.band)].to_numpy(float)).all(axis=1)]
            edges = _places(saved, known[chart.x], names)
            low, high = (
                plots.line(name, edges, known[edge], order, width=0, shape=shape) for edge in chart.band
            )
            quiet = {"showlegend": False, "hoverinfo": "skip", "legendgroup": str(order), "mode": "lines"}
            fill = {"fill": "tonexty", "fillcolor": _pale(high["line"]["color"])}
            data += [low | quiet, high | quiet | fill]
        data.append(
            trace | ({"mode": "lines+markers"} if len(x) <= _MARKED_POINTS and shape == "linear" else {})
        )
    return data


def _pale(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},0.18)"


def _bars(saved: Saved, chart: Chart, traces: list[Trace], names: pd.Index | None, lying: bool) -> list[Spec]:
    across, along = "yx" if lying else "xy"
    colours = plots.AREAS if chart.kind == "stacked" else plots.LINES
    data = []
    for order, (name, rows, column) in enumerate(traces):
        marker: Spec = {"color": colours[order % len(colours)]}
        if order >= len(colours):
            marker["pattern"] = {"shape": "/"}
        bar = {
            "type": "bar",
            "name": plots.text(name),
            "orientation": "h" if lying else "v",
            across: _places(saved, rows[chart.x], names),
            along: plots.values(rows[column]),
            "marker": marker,
        }
        if names is not None:
            bar["hovertext"] = [plots.text(each) for each in rows[chart.x]]
            bar["hovertemplate"] = f"%{{hovertext}}<br>%{{{along}:,.5~r}}"
        if chart.band and column == chart.y[0]:
            bar[f"error_{along}"] = plots.whiskers(rows[column], *(rows[edge] for edge in chart.band))
        data.append(bar)
    return data


def _surface(saved: Saved, chart: Chart, frame: pd.DataFrame) -> tuple[Spec, str]:
    cells = frame.groupby([chart.y[0], chart.x], observed=True)[chart.z].mean().unstack()
    down, across = (max(-(-side // MOST_CELLS_A_SIDE), 1) for side in cells.shape)
    cells = cells.iloc[::down, ::across]
    trace = {
        "type": "heatmap",
        "z": [plots.values(row) for row in cells.to_numpy(float)],
        "colorscale": plots.colour_scale(),
        "colorbar": plots.colour_bar(chart.z_label),
        "hoverongaps": False,
        "hovertemplate": "%{x}, %{y}: %{z:,.5~r}<extra></extra>",
    }
    axes = []
    for side, index, title in (("x", cells.columns, chart.x_label), ("y", cells.index, chart.y_label)):
        column = index.to_series()
        names = index if _named(column) else None
        trace[side] = _places(saved, column, names)
        ticks = {"tickvals": trace[side]} if len(index) <= _TICKED_CELLS else {}
        axes.append(_axis(column, title, names) | {"showgrid": False} | ticks)
    return plots.figure([trace], axes[0], axes[1], 420), "Drawn on a coarser grid than the table's." * (
        down * across > 1
    )


def _xy(saved: Saved, chart: Chart, frame: pd.DataFrame, lying: bool) -> tuple[Spec, str]:
    column, notes = frame[chart.x], []
    places = pd.Index(column.unique())
    barred = chart.kind == "bar" or (chart.kind == "stacked" and (_named(column) or len(places) <= MOST_BARS))
    if (barred or _named(column)) and len(places) > (most := MOST_BARS if _named(column) else MOST_POINTS):
        notes.append(f"The first {most:,} of {len(places):,} are drawn.")
        places = places[:most]
        frame = frame[column.isin(places)]
    names = places if _named(column) else None
    traces = list(_traces(chart, frame))
    if len(traces) > MOST_TRACES:
        notes.append(f"The first {MOST_TRACES} of {len(traces):,} series are drawn.")
        traces = traces[:MOST_TRACES]
    xaxis, yaxis = _axis(column, chart.x_label, names), plots.axis(chart.y_label)
    layout: Spec = {"showlegend": len(traces) > 1}
    if not barred:
        return plots.figure(_lines(saved, chart, traces, names), xaxis, yaxis, 360, **layout), " ".join(notes)
    layout |= {"barmode": "relative" if chart.kind == "stacked" else "group", "bargap": 0.3}
    lying = names is not None and (lying or any(len(str(name)) > 8 for name in names))
    data = _bars(saved, chart, traces, names, lying)
    if lying:
        height = plots.rows_height(list(places), len(traces) if chart.kind == "bar" else 1) + 30 * (
            len(traces) > 1
        )
        return plots.figure(data, yaxis, plots.name_axis(places, chart.x_label), height, **layout), " ".join(
            notes
        )
    return plots.figure(data, xaxis, yaxis, 360, **layout), " ".join(notes)


def draw(saved: Saved, key: str, chart: Chart, frame: pd.DataFrame, lying: bool = False) -> Plot:
    """Bars lie on their side if their names are long, or if `lying`."""
    spec, note = _surface(saved, chart, frame) if chart.kind == "surface" else _xy(saved, chart, frame, lying)
    return Plot(key, chart.title, spec, note)
