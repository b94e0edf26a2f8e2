"""Where to draw each bus. It reads grid.json as plain JSON, since pandapower is slow to import."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.results.reading import reading

KM_PER_DEGREE = 111.2
_BRANCHES = (
    ("line", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("impedance", "from_bus", "to_bus"),
)
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}

Point = tuple[float, float]
Rows = dict[int, dict[str, Any]]


class Branch(NamedTuple):
    table: str
    row: int
    start: int
    end: int
    length_km: float = 0.0
    closed: bool = True


class Geometry(NamedTuple):
    places: dict[int, Point]
    branches: list[Branch]
    sources: list[int]
    to_scale: bool
    """False for a schematic, which may be stretched to fit."""
    note: str


def _rows(net: dict[str, Any], name: str) -> Rows:
    if name not in net:
        return {}
    table = json.loads(net[name]["_object"])
    rows = (dict(zip(table["columns"], row, strict=True)) for row in table["data"])
    return {
        index: row for index, row in zip(table["index"], rows, strict=True) if row.get("in_service", True)
    }


def _point(geo: Any) -> Point | None:
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (ValueError, KeyError, TypeError):
        return None
    return (x, y) if math.isfinite(x + y) else None


def _branches(net: dict[str, Any], buses: Rows) -> list[Branch]:
    switches = _rows(net, "switch")
    opened = {(_SWITCHED.get(row["et"]), row["element"]) for row in switches.values() if not row["closed"]}
    branches = [
        Branch(table, index, row[start], row[end], row.get("length_km") or 0.0, (table, index) not in opened)
        for table, start, end in _BRANCHES
        for index, row in _rows(net, table).items()
    ]
    branches += [
        Branch("switch", index, row["bus"], row["element"], closed=row["closed"])
        for index, row in switches.items()
        if row["et"] == "b"
    ]
    return [branch for branch in branches if branch.start in buses and branch.end in buses]


def _forest(roots: list[int], branches: list[Branch]) -> dict[int, int | None]:
    """Each bus's parent, breadth first, so that a parent comes before its children."""
    neighbours = defaultdict(list)
    for branch in branches:
        if branch.closed:
            neighbours[branch.start].append(branch.end)
            neighbours[branch.end].append(branch.start)
    parents: dict[int, int | None] = {}
    for root in roots:
        queue = [] if root in parents else [root]
        parents.setdefault(root, None)
        for bus in queue:
            for other in neighbours[bus]:
                if other not in parents:
                    parents[other] = bus
                    queue.append(other)
    return parents


def _schematic(parents: dict[int, int | None]) -> dict[int, Point]:
    """Trees that grow to the right, with a row for each leaf, so that no two branches cross."""
    leaves: dict[int | None, int] = defaultdict(int)
    for bus, parent in reversed(parents.items()):
        leaves[bus] = max(leaves[bus], 1)
        leaves[parent] += leaves[bus]
    places: dict[int, Point] = {}
    next_row: dict[int | None, int] = {None: 0}
    for bus, parent in parents.items():
        next_row[bus] = next_row[parent]
        next_row[parent] += leaves[bus]
        places[bus] = (0 if parent is None else places[parent][0] + 1, -next_row[bus] - leaves[bus] / 2)
    return places


def _in_degrees(places: dict[int, Point], branches: list[Branch]) -> bool:
    """Small numbers may be a drawing's own units; the lines' lengths tell the two apart."""
    if any(abs(x) > 180 or abs(y) > 90 for x, y in places.values()):
        return False
    spans = [(each.length_km, math.dist(places[each.start], places[each.end])) for each in branches]
    km_per_unit = [km / span for km, span in spans if km and span]
    return bool(km_per_unit) and KM_PER_DEGREE / 4 < float(np.median(km_per_unit)) < KM_PER_DEGREE * 4


def read_geometry(path: Path) -> Geometry:
    with reading(path):
        net = json.loads(path.read_text(encoding="utf-8"))["_object"]
        buses = _rows(net, "bus")
        branches = _branches(net, buses)
        slacks = [
            *_rows(net, "ext_grid").values(),
            *(row for row in _rows(net, "gen").values() if row["slack"]),
        ]
        sources = [row["bus"] for row in slacks if row["bus"] in buses]
    parents = _forest([*sources, *buses], branches)
    places = {bus: point for bus, row in buses.items() if (point := _point(row.get("geo")))}
    if len(set(places.values())) <= max(len(buses) / 4, 1):
        note = "The network has too few coordinates, so it is drawn as a tree from its source, not to scale."
        return Geometry(_schematic(parents), branches, sources, False, note)
    note = "Drawn from the network's own coordinates."
    missing = len(buses) - len(places)
    anywhere = next(iter(places.values()))
    for bus, parent in _forest([*places, *buses], branches).items() if missing else ():
        places.setdefault(bus, anywhere if parent is None else places[parent])
    if _in_degrees(places, branches):
        east = KM_PER_DEGREE * math.cos(math.radians(anywhere[1]))
        places = {bus: (x * east, y * KM_PER_DEGREE) for bus, (x, y) in places.items()}
        width_km = np.ptp([x for x, _ in places.values()])
        note = f"Drawn from longitude and latitude: north is up, and the network is {width_km:,.1f} km wide."
    if missing:
        note += f" Buses with no coordinates ({missing:,}) are drawn on top of another."
    return Geometry(places, branches, sources, True, note)
