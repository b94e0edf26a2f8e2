"""What a network says about phases, and whether it says enough for an unbalanced power flow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cosim.core.arrays import Bools, Floats, Ints
from cosim.core.errors import InputError, warn
from cosim.grid.feeder import Feeder
from cosim.grid.tables import describe, in_service, numbers, positions

PHASES = ("a", "b", "c")
CONNECTIONS = (*PHASES, "ab", "bc", "ca")
"""Where power is drawn: between a phase and neutral, or between two phases."""
BALANCED = np.array([1, 1, 1, 0, 0, 0]) / 3
ALL_PHASES = -1

# runpp_3ph returns voltages for Dy, Yy, Yd and Dd too, but its zero sequence then has no path.
VECTOR_GROUPS = ("Dyn", "YNyn", "Yzn")
_UNSUPPORTED = {
    "trafo3w": "two-winding transformers",
    "gen": "an sgen or an ext_grid",
    "xward": "a ward",
    "impedance": "a line",
    "dcline": "a load and an sgen",
    **dict.fromkeys(("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"), "a shunt or an sgen"),
}
# Each column that the zero and negative sequences need, with a usual value.
_NEEDED = {
    "ext_grid": {"s_sc_max_mva": "1000", "rx_max": "0.1", "x0x_max": "1", "r0x0_max": "0.1"},
    "line": {
        "r0_ohm_per_km": "3 x r_ohm_per_km",
        "x0_ohm_per_km": "3 x x_ohm_per_km",
        "c0_nf_per_km": "0",
    },
    "trafo": {
        "vk0_percent": "vk_percent",
        "vkr0_percent": "vkr_percent",
        "mag0_percent": "100",
        "mag0_rx": "0",
        "si0_hv_partial": "0.9",
    },
}


def _text(rows: pd.DataFrame, column: str) -> pd.Series:
    cells = rows[column] if column in rows else pd.Series("", rows.index)
    return cells.astype(object).where(cells.notna(), "").astype(str).str.strip()


def vector_groups(rows: pd.DataFrame) -> pd.Series:
    """Without the clock number, which `shift_degree` repeats."""
    return _text(rows, "vector_group").str.rstrip("0123456789")


def unit_phases(transformers: pd.DataFrame) -> Ints:
    """The phase of each single-phase unit, and `ALL_PHASES` for the others."""
    return pd.Index(PHASES).get_indexer(_text(transformers, "phase").str.lower()).astype(np.int64)


def _findings(feeder: Feeder) -> Iterator[tuple[str, pd.DataFrame, str]]:
    net = feeder.net
    for table, instead in _UNSUPPORTED.items():
        if table in net:
            yield table, in_service(net, table), f"this element is not modelled. Use {instead} in its place."
    for table in ("trafo", "load", "sgen", "storage", "asymmetric_load"):
        rows, known = in_service(net, table), (*(PHASES if table == "trafo" else CONNECTIONS), "abc")
        wrong = ~_text(rows, "phase").str.lower().isin([*known, ""])
        yield table, rows[wrong], f"its phase is not known. Use one of {', '.join(known)}, or leave it empty."

    units, lines = in_service(net, "trafo"), in_service(net, "line")
    is_single = unit_phases(units) != ALL_PHASES
    three_phase = feeder.supplied.copy()
    for row in np.flatnonzero(is_single).tolist():
        three_phase[feeder.fed_by(row)] = False
    units = units[~is_single & three_phase[positions(net, units["hv_bus"])]]
    lines = lines[np.any([three_phase[positions(net, lines[end])] for end in ("from_bus", "to_bus")], axis=0)]
    groups = vector_groups(units)
    remedy = f"Set vector_group to {', '.join(VECTOR_GROUPS)}, or give a single-phase unit a `phase`."
    for group in sorted(set(groups)):
        if group.lower() not in map(str.lower, VECTOR_GROUPS):
            problem = f"the vector group '{group}' is not supported." if group else "it has no vector group."
            yield "trafo", units[groups == group], f"{problem} {remedy}"
    for table, rows in (("ext_grid", in_service(net, "ext_grid")), ("line", lines), ("trafo", units)):
        lacking = {column: ~np.isfinite(numbers(rows, column)) for column in _NEEDED[table]}
        usual = ", ".join(f"{key} = {_NEEDED[table][key]}" for key in lacking if lacking[key].any())
        wrong = np.any(list(lacking.values()), axis=0)
        yield table, rows[wrong], f"sequence data is missing. Add it; failing real data, try {usual}."


def check_three_phase(feeder: Feeder) -> None:
    """Raise `InputError` for whatever rules out an unbalanced power flow."""
    findings = [f"{describe(table, rows)}: {text}" for table, rows, text in _findings(feeder) if len(rows)]
    if findings:
        opening = "The network cannot be solved with grid.phases = 3. Set grid.phases = 1, or correct these:"
        raise InputError("\n  ".join([opening, *findings]))
    loads = in_service(feeder.net, "load")
    follows: Bools = loads.filter(regex="^const_[zi]_").to_numpy(float).any(axis=1)
    if follows.any():
        warn(f"With grid.phases = 3, {describe('load', loads[follows])} draw constant power at any voltage.")


def stated_wiring(feeder: Feeder, *tables: str) -> tuple[Floats, Floats]:
    """How the network connects the rows of `Feeder.loads`, `generators` or `storage`, given their tables.

    Returns the shares as [element, connection], all 0 where the network does not say; and the kW and kvar
    of the asymmetric elements as [2, element, connection].
    """
    shares, powers = [], []
    for table in tables:
        rows = in_service(feeder.net, table)
        rows = rows[feeder.supplied[positions(feeder.net, rows["bus"])]]
        is_delta = (_text(rows, "type") == "delta").to_numpy()
        power = np.zeros((2, len(rows), len(CONNECTIONS)))
        if table.startswith("asymmetric"):
            for part, column in enumerate(("p_{}_mw", "q_{}_mvar")):
                for place, phase in enumerate(PHASES):
                    power[part, :, place] = 1e3 * numbers(rows, column.format(phase))
        share = np.abs(power[0]) / np.maximum(np.abs(power[0]).sum(axis=1, keepdims=True), 1e-300)
        phase_column = _text(rows, "phase").str.lower().to_numpy(str)
        share[(phase_column == "abc") | (is_delta & ~share.any(axis=1))] = BALANCED
        share[is_delta] = np.roll(share[is_delta], 3, axis=-1)
        power[:, is_delta] = np.roll(power[:, is_delta], 3, axis=-1)
        named = phase_column[:, None] == np.array(CONNECTIONS)
        shares.append(np.where(named.any(axis=1, keepdims=True), named, share))
        powers.append(power * numbers(rows, "scaling")[:, None])
    return np.concatenate(shares), np.concatenate(powers, axis=1)
