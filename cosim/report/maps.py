"""The feeder, coloured by voltage, loading and ageing."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.report import plots
from cosim.report.content import Plot, Section, Spec, Table
from cosim.report.geometry import Branch, Geometry, read_geometry
from cosim.report.saved import Saved
from cosim.report.wording import number, with_unit

MOST_MARKERS = 2500
MOST_BRANCHES = 15_000
_WIDTH = 10_000


class _Canvas:
    """The network in whole numbers, which keeps the page small."""

    def __init__(self, geometry: Geometry) -> None:
        points = np.array(list(geometry.places.values()))
        spans = np.ptp(points, axis=0)
        scale = _WIDTH / np.maximum(spans.max() if geometry.to_scale else spans, 1e-12)
        whole = ((points - points.min(axis=0)) * scale).round().astype(int)
        self.places = dict(zip(geometry.places, whole.tolist(), strict=True))
        self.geometry = geometry
        self.shape = float(whole[:, 1].max() / max(whole[:, 0].max(), 1)) if geometry.to_scale else 0.8
        self.wide = self.shape < 0.3
        # The shortest are the ones that would not be seen.
        self.branches = sorted(geometry.branches, key=self._length, reverse=True)[:MOST_BRANCHES]

    def _length(self, branch: Branch) -> int:
        (x0, y0), (x1, y1) = self.places[branch.start], self.places[branch.end]
        return abs(x1 - x0) + abs(y1 - y0)

    def wires(
        self, branches: Sequence[Branch], colour: str = "#c3cad2", width: float = 1, dash: str = "solid"
    ) -> Spec:
        x, y = (
            [
                at
                for each in branches
                for at in (self.places[each.start][side], self.places[each.end][side], None)
            ]
            for side in (0, 1)
        )
        style = {"color": colour, "width": width, "dash": dash}
        return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": style, "hoverinfo": "skip"}

    def at(self, buses: Sequence[int]) -> pd.DataFrame:
        return pd.DataFrame([self.places[bus] for bus in buses], columns=["x", "y"])

    def plot(
        self,
        key: str,
        title: str,
        traces: list[Spec],
        scale: Spec,
        note: str = "",
        coloured: Sequence[Branch] = (),
    ) -> Plot:
        done = set(coloured)
        rest = [branch for branch in self.branches if branch not in done]
        wires = [
            self.wires([branch for branch in rest if branch.closed]),
            self.wires([branch for branch in rest if not branch.closed], dash="dot"),
        ]
        source = _markers(self.at(self.geometry.sources), symbol="triangle-up-open", size=15, color=plots.INK)
        hidden = {"visible": False}
        spec = plots.figure(
            [*wires, source | {"hoverinfo": "skip"}, *traces],
            hidden,
            hidden | ({"scaleanchor": "x"} if self.geometry.to_scale else {}),
            int(np.clip((820 if self.wide else 340) * self.shape + 30, 220, 420)),
            showlegend=False,
            coloraxis=scale,
        )
        return Plot(key, title, spec, note, half=not self.wide)


def _markers(rows: pd.DataFrame, **marker: object) -> Spec:
    return {
        "type": "scatter",
        "mode": "markers",
        "x": rows["x"].tolist(),
        "y": rows["y"].tolist(),
        "marker": marker,
    }


def _dots(
    rows: pd.DataFrame, unit: str, decimals: int, worst_is_low: bool = False, **marker: object
) -> list[Spec]:
    """Markers from the columns x, y, name, value and broken. The worst are drawn last, on top."""
    rows = rows.sort_values("value", ascending=not worst_is_low).tail(MOST_MARKERS)
    coloured = _markers(rows, color=plots.values(rows["value"]), coloraxis="coloraxis", **marker) | {
        "text": [plots.text(name) for name in rows["name"]],
        "hovertemplate": f"%{{text}}<br>%{{marker.color:,.{decimals}f}} {unit}<extra></extra>",
    }
    rings = _markers(
        rows[rows["broken"]], symbol="circle-open", size=15, color=plots.ALERT, line={"width": 1.5}
    )
    return [rings | {"hoverinfo": "skip"}, coloured]


def _scale(title: str, low: float, high: float, shades: Sequence[str] = plots.SHADES) -> Spec:
    bar = plots.colour_bar(title) | {"exponentformat": "none"}
    return {
        "cmin": float(low),
        "cmax": float(high),
        "colorscale": plots.colour_scale(shades),
        "colorbar": bar,
    }


def _voltage_map(canvas: _Canvas, buses: pd.DataFrame, lowest: bool, limit_pu: float) -> Plot:
    word, pu = ("Lowest", buses["min_voltage_pu"]) if lowest else ("Highest", buses["max_voltage_pu"])
    rows = canvas.at(buses["bus"].tolist()).assign(
        name=buses["name"], value=pu, broken=pu < limit_pu if lowest else pu > limit_pu
    )
    dots = _dots(rows, "pu", 4, lowest, size=5 if len(rows) > 100 else 10)
    middle, half = (pu.min() + pu.max()) / 2, max((pu.max() - pu.min()) / 2, 0.005)
    scale = _scale("Voltage (pu)", middle - half, middle + half, plots.SHADES[:: -1 if lowest else 1])
    worst = rows.loc[pu.idxmin() if lowest else pu.idxmax()]
    note = f"{worst['value']:.4f} pu at {worst['name']}; the limit is {limit_pu:g} pu."
    return canvas.plot(f"{word.lower()}_voltage_map", f"{word} voltage at each bus", dots, scale, note)


def _transformer_rows(canvas: _Canvas, units: pd.DataFrame, column: str, broken: object) -> pd.DataFrame:
    return canvas.at(units["lv_bus"].tolist()).assign(
        name=units["transformer"], value=units[column], broken=broken
    )


def _worst(rows: pd.DataFrame, decimals: int | None = 1) -> str:
    worst = rows.loc[rows["value"].idxmax()]
    return f"{with_unit(number(worst['value'], decimals), '%')} at {worst['name']}"


def _loading_map(canvas: _Canvas, lines: pd.DataFrame, units: pd.DataFrame, limit: float) -> Plot:
    wired = {branch.row: branch for branch in canvas.geometry.branches if branch.table == "line"}
    lines = lines[lines["line"].isin(wired)].reset_index(drop=True)
    branches = [wired[index] for index in lines["line"]]
    middles = (canvas.at([each.start for each in branches]) + canvas.at([each.end for each in branches])) // 2
    rows = middles.assign(
        name=lines["name"], value=lines["max_loading_percent"], broken=lines["overload_steps"] > 0
    )
    dots, worst = _dots(rows, "%", 1, size=2), [f"lines {_worst(rows)}"] if len(rows) else []
    top = np.max(rows["value"].to_numpy(float), initial=min(limit, 100))
    if len(units):
        squares = _transformer_rows(canvas, units, "max_loading_percent", units["overload_steps"] > 0)
        dots += _dots(squares, "%", 1, size=8, symbol="square")
        worst.append(f"transformers (squares) {_worst(squares)}")
        top = max(top, squares["value"].max())
    # A trace has one colour, so lines are sorted into the shades.
    shades = (rows["value"].to_numpy(float) / top * (len(plots.SHADES) - 1)).round()
    drawn = {branch for branch in canvas.branches if branch.closed}
    wires = [
        canvas.wires(
            [branches[row] for row in np.flatnonzero(shades == step) if branches[row] in drawn], shade, 1.8
        )
        for step, shade in enumerate(plots.SHADES)
    ]
    note = f"The highest: {'; '.join(worst)}." if worst else ""
    coloured = [branch for branch in branches if branch.closed]
    return canvas.plot(
        "loading_map",
        "Highest loading",
        wires + dots,
        _scale("Loading (% of rating)", 0, top),
        note,
        coloured,
    )


def _ageing_map(canvas: _Canvas, units: pd.DataFrame) -> Plot:
    rows = _transformer_rows(canvas, units, "loss_of_life_percent", units["ageing_factor"] > 1)
    scale = _scale("Life used in the run (%)", 0, rows["value"].max() or 1)
    dots = _dots(rows, "% of its life", 5, size=10, symbol="square")
    return canvas.plot(
        "ageing_map", "Transformer ageing", dots, scale, f"The most life used: {_worst(rows, None)}."
    )


def map_section(saved: Saved, units: pd.DataFrame) -> Section:
    buses = saved.table("buses")
    buses = buses[buses["max_voltage_pu"] > 0].reset_index(drop=True)
    geometry = read_geometry(saved.result.folder / "grid.json")
    if not geometry.branches:
        return Section("Feeder map", [])
    canvas, limits = _Canvas(geometry), saved.scenario["grid"]
    maps: list[Plot | Table] = []
    if len(buses):
        maps.append(_voltage_map(canvas, buses, True, limits["min_voltage_pu"]))
        maps.append(_voltage_map(canvas, buses, False, limits["max_voltage_pu"]))
    maps.append(_loading_map(canvas, saved.table("lines"), units, limits["max_loading_percent"]))
    if len(units):
        maps.append(_ageing_map(canvas, units))
    note = (
        "Darker is worse. A ring marks a broken limit, a triangle the source, and a dotted line "
        f"an open switch. {geometry.note}"
    )
    if len(buses) > MOST_MARKERS:
        note += f" Only the worst {MOST_MARKERS:,} elements of each kind have a marker."
    return Section("Feeder map", maps, note)
