"""Plotly figures as plain dictionaries: its own classes take longer to import than a run can spare."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.content import Spec

INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
BLUE, ALERT = "#0072b2", "#c24e00"
# Okabe and Ito's colours for lines, and Paul Tol's muted ones for areas: both are colour-blind safe.
LINES = (BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", INK)
AREAS = (
    *("#88ccee", "#332288", "#ddcc77", "#117733", "#cc6677"),
    *("#44aa99", "#882255", "#999933", "#aa4499", "#bbbbbb"),
)
# Viridis from light to dark, which also keeps its order when printed in grey.
SHADES = ("#d8e219", "#89d548", "#42be71", "#1fa187", "#277f8e", "#355f8d", "#443983", "#440154")
_DASHES = ("solid", "dash", "dot")
_LABEL_WIDTH = 30


def text(words: object) -> str:
    """Plotly reads tags in every string, and TeX between dollars. This stops both."""
    return html.escape(str(words), quote=False).replace("$", "&#36;")


def label(words: object) -> str:
    """A name, wrapped to fit beside an axis."""
    lines = textwrap.wrap(str(words), _LABEL_WIDTH, max_lines=3, placeholder="\N{HORIZONTAL ELLIPSIS}")
    return "<br>".join(map(text, lines))


def values(numbers: Any) -> list[float | None]:
    """To seven digits, with a gap for what is not finite."""
    floats = np.asarray(numbers, dtype=float).tolist()
    return [float(f"{each:.7g}") if math.isfinite(each) else None for each in floats]


def stamps(local: pd.DatetimeIndex) -> list[str]:
    return np.datetime_as_string(local.to_numpy(), "m").tolist()


def colour_scale(shades: Sequence[str] = SHADES) -> list[list[Any]]:
    return [[place / (len(shades) - 1), shade] for place, shade in enumerate(shades)]


def colour_bar(title: str) -> Spec:
    return {"title": {"text": text(title), "side": "right"}, "thickness": 10, "outlinewidth": 0}


def axis(title: str, **more: Any) -> Spec:
    return {
        "title": {"text": text(title), "standoff": 10},
        "automargin": True,
        "ticklabelstandoff": 4,
        "gridcolor": FAINT,
        "zerolinecolor": "#9aa5b1",
        "exponentformat": "none",
        "separatethousands": True,
    } | more


def time_axis(title: str = "Local time", **more: Any) -> Spec:
    formats = [(None, 43_200_000, "%H:%M\n%a %-d %b"), (43_200_001, 259_200_000, "%a %-d %b\n%Y")]
    stops = [{"dtickrange": [low, high], "value": form} for low, high, form in formats]
    return axis(title, type="date", tickformatstops=stops, hoverformat="%a %-d %b %Y, %H:%M") | more


def name_axis(names: Iterable[object], title: str = "", **more: Any) -> Spec:
    """Names at 0, 1, 2 and so on, so that two alike stay apart and none is taken for a date."""
    ticks = [label(name) for name in names]
    places = {"tickvals": list(range(len(ticks))), "ticktext": ticks, "range": [len(ticks) - 0.5, -0.5]}
    return axis(title, showgrid=False, zeroline=False, **places) | more


def rows_height(names: Sequence[object], bars: int = 1) -> int:
    """Pixels for a plot with a row for each name."""
    lines = max((label(name).count("<br>") + 1 for name in names), default=1)
    return 85 + len(names) * max(10 + 16 * lines, 12 * bars + 8)


def line(name: str, x: Sequence[Any], y: Any, order: int = 0, **style: Any) -> Spec:
    colour, dash = LINES[order % len(LINES)], _DASHES[order // len(LINES) % len(_DASHES)]
    return {
        "type": "scatter",
        "mode": "lines" if len(x) > 1 else "markers",
        "name": text(name),
        "x": x,
        "y": values(y),
        "line": {"color": colour, "width": 1.6, "dash": dash} | style,
    }


def area(name: str, x: Sequence[Any], y: Any, order: int) -> Spec:
    colour = AREAS[order % len(AREAS)]
    return line(name, x, y, color=colour, width=0) | {"stackgroup": "stack", "fillcolor": colour}


def whiskers(middle: Any, low: Any, high: Any, colour: str = INK) -> Spec:
    """Error bars. Where either bound is unknown there is none."""
    middle, low, high = (np.asarray(each, dtype=float) for each in (middle, low, high))
    known = np.where(np.isfinite(low) & np.isfinite(high), 0, np.nan)
    # Plotly reads a gap as a length of zero, which would look like certainty.
    lengths = {
        side: ["NaN" if each is None else each for each in values(length + known)]
        for side, length in (("array", high - middle), ("arrayminus", middle - low))
    }
    return {"type": "data", "symmetric": False, "color": colour, "thickness": 1.6, "width": 4, **lengths}


def rule(along: str, at: float, words: str = "", colour: str = ALERT) -> Spec:
    """A dashed line across the plot, where the axis `along` ("x" or "y") has the value `at`."""
    across = "y" if along == "x" else "x"
    where = {f"{along}0": at, f"{along}1": at, f"{across}0": 0, f"{across}1": 1, f"{across}ref": "paper"}
    named = {"name": text(words), "showlegend": bool(words)}
    return {"type": "line", "line": {"color": colour, "width": 1.2, "dash": "dash"}, **where, **named}


def figure(data: list[Spec], xaxis: Spec, yaxis: Spec, height: int = 340, **layout: Any) -> Spec:
    plain = {
        "height": height,
        "margin": {"l": 10, "r": 14, "t": 14, "b": 10},
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "showlegend": len(data) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
        "xaxis": xaxis,
        "yaxis": yaxis,
    }
    return {"data": data, "layout": plain | layout}
