"""The compiled unbalanced power flow: the iteration of `sweeps`, with sequence voltages as its nodes.

Power is drawn at ports. A port's voltage is a row of a sparse matrix times the nodes' voltages, and its
current reaches the nodes through the conjugate of that row, so that the change of basis conserves power.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cosim.core.arrays import Bools, Floats, Ints
from cosim.core.jit import kernel
from cosim.grid.lanes import LANES, if_above, load, load_column, spread, sqrt, store
from cosim.grid.sweeps import (
    MAX_ITERATIONS,
    SETTLED,
    Nodes,
    Rows,
    eliminate,
    fill,
    hold,
    less_row,
    scatter,
    substitute_back,
)


class Readings(NamedTuple):
    """Linear functions of the nodes' voltages."""

    ports: Rows
    """The voltage of each connection at each bus; empty where the bus has no supply."""
    voltages: Rows
    """Those to report: by bus, positive sequence, negative sequence, and then each phase."""
    terminals: Rows
    """The current in each conductor at each end of a rated branch, in percent of its rating."""
    rated_row: Ints
    """By terminal, its place among the lines and then the transformers."""
    by_power: Rows
    """By terminal, its voltage if it is rated by power; else empty."""
    branches: Rows
    """The admittance matrix of the branches alone."""
    shunts: Rows
    head: Ints
    """The nodes of the external grids' buses."""


@kernel
def _magnitude(matrix: Rows, row: int, re: Floats, im: Floats) -> Any:
    real, imaginary = less_row(matrix, row, re, im, spread(0.0), spread(0.0))
    return sqrt(real * real + imaginary * imaginary)


@kernel
def _take_powers(ports: Rows, p_kw: Floats, q_kvar: Floats, base_kva: float, work: Floats, used: Ints) -> int:
    """List the ports that draw power in any of these steps, and keep their powers; returns how many."""
    count = 0
    for port in range(p_kw.shape[1]):
        draws = False
        for step in range(len(p_kw)):
            draws |= (p_kw[step, port] != 0.0) | (q_kvar[step, port] != 0.0)
        if draws and ports.first[port] < ports.first[port + 1]:
            store(work[0], count, load_column(p_kw, port) / base_kva)
            store(work[1], count, load_column(q_kvar, port) / base_kva)
            used[count] = port
            count += 1
    return count


@kernel
def _inject(ports: Rows, used: Ints, nodes: int, work: Floats) -> None:
    """Leave in the last two work arrays the current that the ports put into each node."""
    p, q, re, im, x_re, x_im = work[0], work[1], work[2], work[3], work[4], work[5]
    for node in range(nodes):
        store(x_re, node, 0.0)
        store(x_im, node, 0.0)
    for row, port in enumerate(used):
        v_re, v_im = less_row(ports, port, re, im, spread(0.0), spread(0.0))
        active, reactive, scale = load(p, row), load(q, row), 1.0 / (v_re * v_re + v_im * v_im)
        i_re, i_im = (active * v_re + reactive * v_im) * scale, (active * v_im - reactive * v_re) * scale
        for entry in range(ports.first[port], ports.first[port + 1]):
            turn, node = ports.value[entry], ports.column[entry]
            store(x_re, node, load(x_re, node) + turn.real * i_re + turn.imag * i_im)
            store(x_im, node, load(x_im, node) + turn.real * i_im - turn.imag * i_re)


@kernel
def _substitute(nodes: Nodes, work: Floats, last: Any) -> Any:
    """The voltages that follow from `_inject`'s currents. Returns each lane's largest squared move."""
    x_re, x_im = work[4], work[5]
    hold(nodes, work)
    for node in range(len(nodes.inverse_pivot)):
        eliminate(nodes, node, load(x_re, node), load(x_im, node), x_re, x_im)
    return substitute_back(nodes, work, last)


@kernel
def _totals(readings: Readings, nodes: int, work: Floats, totals: Floats) -> None:
    """After `_inject`: the head's active and reactive power, the branches' loss, and the shunts'."""
    re, im, x_re, x_im = work[2], work[3], work[4], work[5]
    for row, matrix in enumerate((readings.branches, readings.shunts)):
        taken = spread(0.0)
        for node in range(nodes):
            i_re, i_im = less_row(matrix, node, re, im, spread(0.0), spread(0.0))
            taken -= load(re, node) * i_re + load(im, node) * i_im
            store(x_re, node, load(x_re, node) + i_re)
            store(x_im, node, load(x_im, node) + i_im)
        store(totals, 2 + row, taken)
    head_p = head_q = spread(0.0)
    for node in readings.head:
        head_p -= load(re, node) * load(x_re, node) + load(im, node) * load(x_im, node)
        head_q -= load(im, node) * load(x_re, node) - load(re, node) * load(x_im, node)
    store(totals, 0, head_p)
    store(totals, 1, head_q)


@kernel
def _loadings(readings: Readings, re: Floats, im: Floats, loading: Floats) -> None:
    loading.fill(0.0)
    terminals, by_power = readings.terminals, readings.by_power
    for terminal, row in enumerate(readings.rated_row):
        percent = _magnitude(terminals, terminal, re, im)
        if by_power.first[terminal] < by_power.first[terminal + 1]:
            percent *= _magnitude(by_power, terminal, re, im)
        store(loading, row, if_above(percent, load(loading, row), percent, load(loading, row)))


@kernel
def solve_phase_steps(
    nodes: Nodes,
    readings: Readings,
    work: Floats,
    p_kw: Floats,
    q_kvar: Floats,
    voltages: tuple[Floats, Floats, Floats],
    loadings: tuple[Floats, Floats],
    totals_kw: tuple[Floats, Floats, Floats, Floats],
    solved: Bools,
) -> None:
    """As `solve_steps`, for powers by [step, port].

    `voltages` are the positive sequence, the unbalance and the phases. `work` has a row for each port.
    """
    re, im, scratch = work[2], work[3], work[4]
    buses, lines, count = voltages[0].shape[1], loadings[0].shape[1], len(nodes.start)
    rows, used = np.arange(work.shape[1]), np.empty(p_kw.shape[1], np.int64)
    move, totals, reported = np.empty((1, LANES)), np.empty((4, LANES)), readings.voltages

    for first in range(0, len(p_kw), LANES):
        tile = slice(first, min(first + LANES, len(p_kw)))
        drawing = used[: _take_powers(readings.ports, p_kw[tile], q_kvar[tile], nodes.base_kva, work, used)]
        fill(nodes.start, re, im)
        for lane in range(LANES):
            move[0, lane] = 1.0 if first + lane < tile.stop else 0.0
        for _ in range(MAX_ITERATIONS):
            _inject(readings.ports, drawing, count, work)
            store(move, 0, _substitute(nodes, work, load(move, 0)))
            if move.max() <= SETTLED:
                break
        _inject(readings.ports, drawing, count, work)
        _totals(readings, count, work, totals)

        for row in range(5 * buses):
            store(scratch, row, _magnitude(reported, row, re, im))
        for bus in range(buses):
            ratio = 100.0 * load(scratch, buses + bus) / load(scratch, bus)
            store(scratch, buses + bus, if_above(load(scratch, bus), 0.0, ratio, 0.0))
        for kind in range(3):
            scatter(scratch, rows[kind * buses :][: voltages[kind].shape[1]], voltages[kind][tile])
        _loadings(readings, re, im, scratch)
        for kind in range(2):
            scatter(scratch, rows[kind * lines :][: loadings[kind].shape[1]], loadings[kind][tile])
        for lane in range(tile.stop - first):
            converged = move[0, lane] <= SETTLED
            for kind in range(len(totals)):
                totals_kw[kind][first + lane] = totals[kind, lane] * nodes.base_kva
                converged &= math.isfinite(totals[kind, lane])
            solved[first + lane] = converged
