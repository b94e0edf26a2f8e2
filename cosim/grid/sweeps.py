"""The compiled power flow: the fixed point of V = Y^-1 conj(S / V), for many steps at once.

Work arrays are [node, lane], a lane being one step, with real and imaginary parts apart, so that every
inner loop is contiguous and vectorises. Lanes never mix, start alike and stop changing once converged, so
a step's result does not depend on its companions.

Nodes are numbered: the free ones in the order of elimination, then the regulated ones, then the slacks.
"""

import math
from typing import NamedTuple

import numpy as np

from cosim.core.arrays import Bools, Floats, Ints
from cosim.core.jit import kernel
from cosim.grid.circuit import Phasors

TOLERANCE_PU = 1e-8
MAX_ITERATIONS = 200


class RowOperations(NamedTuple):
    """A sparse linear map, as a list of `row[target] -= factor * row[source]`."""

    target: Ints
    source: Ints
    factor: Phasors


class Nodes(NamedTuple):
    """The factorised admittance matrix and what is connected to it. See `Circuit` for shared names."""

    base_kva: float
    node_of: Ints
    start: Phasors
    inverse_pivot: Phasors
    """By free node."""
    substitution: RowOperations
    """In place, from currents over their pivots, and the held voltages, to the free voltages."""
    held_currents: RowOperations
    """From all voltages to the currents that the regulated and slack nodes feed in."""
    angle_per_power: Floats
    """[regulated node, regulated node]: the inverse of dP / d(angle) without load."""
    demand: Phasors
    generation: Floats
    shunt_nodes: Ints
    conductance: Floats
    zip_nodes: Ints
    zip_shares: Floats


class Branches(NamedTuple):
    """The branch fields of `Circuit`."""

    ends: Ints
    two_port: Phasors
    is_equivalent: Bools
    rated_row: Ints
    percent_per_unit: Floats
    rated_by_power: Bools


@kernel
def _apply(operations: RowOperations, re: Floats, im: Floats) -> None:
    targets, sources, factors = operations
    for entry in range(len(targets)):
        target, source = np.uint64(targets[entry]), np.uint64(sources[entry])
        g, b = factors[entry].real, factors[entry].imag
        for lane in range(re.shape[1]):
            source_re, source_im = re[source, lane], im[source, lane]
            re[target, lane] -= g * source_re - b * source_im
            im[target, lane] -= g * source_im + b * source_re


@kernel
def _gather(nodes: Nodes, p_kw: Floats, q_kvar: Floats, p: Floats, q: Floats) -> None:
    """Demand in per unit, from [step, bus] to [node, lane]."""
    per_kva = 1.0 / nodes.base_kva
    for node in range(len(p)):
        demand = nodes.demand[node]
        for lane in range(p.shape[1]):
            p[node, lane] = demand.real
            q[node, lane] = demand.imag
    for bus in range(len(nodes.node_of)):
        node = nodes.node_of[bus]
        if node >= 0:
            for lane in range(len(p_kw)):
                p[node, lane] += p_kw[lane, bus] * per_kva
                q[node, lane] += q_kvar[lane, bus] * per_kva


@kernel
def _follow_voltage(nodes: Nodes, nominal: Floats, re: Floats, im: Floats, p: Floats, q: Floats) -> None:
    """Scale the demand of ZIP nodes from `nominal`, which is [ZIP node, (active, reactive), lane]."""
    for row in range(len(nodes.zip_nodes)):
        node, shares = nodes.zip_nodes[row], nodes.zip_shares[row]
        current_p, impedance_p, current_q, impedance_q = (
            shares[0, 0],
            shares[0, 1],
            shares[1, 0],
            shares[1, 1],
        )
        for lane in range(re.shape[1]):
            square = re[node, lane] ** 2 + im[node, lane] ** 2
            rise, square_rise = math.sqrt(square) - 1.0, square - 1.0
            p[node, lane] = nominal[row, 0, lane] * (1.0 + current_p * rise + impedance_p * square_rise)
            q[node, lane] = nominal[row, 1, lane] * (1.0 + current_q * rise + impedance_q * square_rise)


@kernel
def _feed_in(nodes: Nodes, re: Floats, im: Floats, p: Floats, q: Floats, fed: Floats) -> None:
    """Power that each held node needs beyond its set generation, as [held node, (active, reactive), lane].

    The rows of `re` and `im` after the nodes take the currents.
    """
    count, free = len(nodes.start), len(nodes.inverse_pivot)
    for row in range(count, len(re)):
        for lane in range(re.shape[1]):
            re[row, lane] = im[row, lane] = 0.0
    _apply(nodes.held_currents, re, im)
    for held in range(count - free):
        node, row = free + held, count + held
        for lane in range(re.shape[1]):
            active = re[node, lane] * re[row, lane] + im[node, lane] * im[row, lane]
            reactive = im[node, lane] * re[row, lane] - re[node, lane] * im[row, lane]
            fed[held, 0, lane] = active + p[node, lane] - nodes.generation[node]
            fed[held, 1, lane] = reactive + q[node, lane]


@kernel
def _turn_regulated(nodes: Nodes, fed: Floats, re: Floats, im: Floats, angle: Floats) -> None:
    """A Newton step with a constant Jacobian on the regulated nodes' angles; their magnitudes stay."""
    for row in range(len(nodes.angle_per_power)):
        for lane in range(len(angle)):
            angle[lane] = 0.0
        for column in range(len(nodes.angle_per_power)):
            sensitivity = nodes.angle_per_power[row, column]
            for lane in range(len(angle)):
                angle[lane] -= sensitivity * fed[column, 0, lane]
        node = len(nodes.inverse_pivot) + row
        for lane in range(len(angle)):
            shrink = 1.0 / math.sqrt(1.0 + angle[lane] ** 2)
            old_re, old_im = re[node, lane], im[node, lane]
            re[node, lane] = (old_re - angle[lane] * old_im) * shrink
            im[node, lane] = (old_im + angle[lane] * old_re) * shrink


@kernel
def _draw_currents(nodes: Nodes, p: Floats, q: Floats, re: Floats, im: Floats) -> None:
    """Replace each free node's voltage with the current it injects, over its pivot."""
    for node in range(len(nodes.inverse_pivot)):
        g, b = nodes.inverse_pivot[node].real, nodes.inverse_pivot[node].imag
        for lane in range(re.shape[1]):
            v_re, v_im = re[node, lane], im[node, lane]
            scale = -1.0 / (v_re * v_re + v_im * v_im)
            i_re = (p[node, lane] * v_re + q[node, lane] * v_im) * scale
            i_im = (p[node, lane] * v_im - q[node, lane] * v_re) * scale
            re[node, lane] = g * i_re - b * i_im
            im[node, lane] = g * i_im + b * i_re


@kernel
def _accept(count: int, re: Floats, im: Floats, v_re: Floats, v_im: Floats, change: Floats) -> bool:
    """Take the new voltages in lanes that still move; true if any does afterwards.

    `change` is [(last, new), lane]: the largest squared move of a node.
    """
    last, new = change[0], change[1]
    for lane in range(len(new)):
        new[lane] = 0.0
    for node in range(count):
        for lane in range(len(new)):
            moving = last[lane] > TOLERANCE_PU**2
            old_re, old_im, next_re, next_im = (
                v_re[node, lane],
                v_im[node, lane],
                re[node, lane],
                im[node, lane],
            )
            next_re, next_im = (next_re if moving else old_re), (next_im if moving else old_im)
            v_re[node, lane], v_im[node, lane] = next_re, next_im
            move, largest = (next_re - old_re) ** 2 + (next_im - old_im) ** 2, new[lane]
            new[lane] = move if move > largest else largest
    any_moving = False
    for lane in range(len(new)):
        last[lane] = new[lane]
        any_moving |= new[lane] > TOLERANCE_PU**2
    return any_moving


@kernel
def _branch_flows(branches: Branches, re: Floats, im: Floats, loading: Floats, taken: Floats) -> None:
    """Raise `loading` to each branch's squared loading, and add its loss to `taken[(own, other), lane]`."""
    for branch in range(len(branches.ends)):
        start, end = np.uint64(branches.ends[branch, 0]), np.uint64(branches.ends[branch, 1])
        y_ss, y_se = branches.two_port[branch, 0, 0], branches.two_port[branch, 0, 1]
        y_es, y_ee = branches.two_port[branch, 1, 0], branches.two_port[branch, 1, 1]
        start_scale = branches.percent_per_unit[branch, 0] ** 2
        end_scale = branches.percent_per_unit[branch, 1] ** 2
        row, by_power = np.uint64(branches.rated_row[branch]), branches.rated_by_power[branch]
        account = np.uint64(branches.is_equivalent[branch])
        for lane in range(re.shape[1]):
            v_start, v_end = complex(re[start, lane], im[start, lane]), complex(re[end, lane], im[end, lane])
            i_start, i_end = y_ss * v_start + y_se * v_end, y_es * v_start + y_ee * v_end
            taken[account, lane] += (v_start * i_start.conjugate() + v_end * i_end.conjugate()).real
            at_start = (i_start.real**2 + i_start.imag**2) * start_scale
            at_end = (i_end.real**2 + i_end.imag**2) * end_scale
            if by_power:
                at_start *= v_start.real**2 + v_start.imag**2
                at_end *= v_end.real**2 + v_end.imag**2
            worst, known = (at_start if at_start > at_end else at_end), loading[row, lane]
            loading[row, lane] = worst if worst > known else known


@kernel
def _scatter(values: Floats, rows: Ints, out: Floats) -> None:
    """From [row, lane] to [step, column], given each column's row; a negative row gives 0."""
    for first in range(0, len(out), 8):  # Few enough output rows to stay in the cache.
        steps = min(8, len(out) - first)
        for column in range(len(rows)):
            row = rows[column]
            for lane in range(np.uint64(first), np.uint64(first + steps)):
                out[lane, column] = values[np.uint64(row), lane] if row >= 0 else 0.0


@kernel
def _start(nodes: Nodes, re: Floats, im: Floats) -> None:
    for node in range(len(nodes.start)):
        start = nodes.start[node]
        for lane in range(re.shape[1]):
            re[node, lane], im[node, lane] = start.real, start.imag


@kernel
def _other_demand(nodes: Nodes, nominal: Floats, re: Floats, im: Floats, p: Floats, other: Floats) -> None:
    """Add the active power of everything at the nodes but the step's own demand."""
    constant = 0.0
    for node in range(len(nodes.start)):
        constant += nodes.demand[node].real - nodes.generation[node]
    for lane in range(len(other)):
        other[lane] += constant
    for row, node in enumerate(nodes.shunt_nodes):
        for lane in range(len(other)):
            other[lane] += nodes.conductance[row] * (re[node, lane] ** 2 + im[node, lane] ** 2)
    for row, node in enumerate(nodes.zip_nodes):
        for lane in range(len(other)):
            other[lane] += p[node, lane] - nominal[row, 0, lane]


@kernel
def solve_steps(
    nodes: Nodes,
    branches: Branches,
    work: Floats,
    p_kw: Floats,
    q_kvar: Floats,
    vm_pu: Floats,
    loadings: tuple[Floats, Floats],
    totals_kw: tuple[Floats, Floats, Floats, Floats],
    solved: Bools,
) -> None:
    """Fill voltages, line and transformer loadings, and head P, head Q, loss and other power.

    `work` is [6, row, lane], with a row for each node and a second for each held one, and at least one
    more than there are lines and transformers. Results of a step that is not `solved` mean nothing.
    """
    p, q, re, im, v_re, v_im = work[0], work[1], work[2], work[3], work[4], work[5]
    count, lanes, regulated = len(nodes.start), work.shape[2], len(nodes.angle_per_power)
    held = count - len(nodes.inverse_pivot)
    p, q, loading = p[:count], q[:count], im
    line_rows = np.arange(loadings[0].shape[1])
    transformer_rows = np.arange(len(line_rows), len(line_rows) + loadings[1].shape[1])
    nominal, fed = np.empty((len(nodes.zip_nodes), 2, lanes)), np.empty((held, 2, lanes))
    change, taken, angle = np.empty((2, lanes)), np.empty((2, lanes)), np.empty(lanes)

    for first in range(0, len(p_kw), lanes):
        tile = slice(first, min(first + lanes, len(p_kw)))
        _gather(nodes, p_kw[tile], q_kvar[tile], p, q)
        for row, node in enumerate(nodes.zip_nodes):
            for lane in range(lanes):
                nominal[row, 0, lane], nominal[row, 1, lane] = p[node, lane], q[node, lane]
        _start(nodes, re, im)
        _start(nodes, v_re, v_im)
        for lane in range(lanes):
            change[0, lane] = 1.0 if first + lane < len(p_kw) else 0.0
            taken[0, lane] = taken[1, lane] = 0.0

        for _ in range(MAX_ITERATIONS):
            _follow_voltage(nodes, nominal, re, im, p, q)
            _draw_currents(nodes, p, q, re, im)
            _apply(nodes.substitution, re, im)
            if regulated:
                _feed_in(nodes, re[: count + held], im[: count + held], p, q, fed)
                _turn_regulated(nodes, fed, re, im, angle)
            if not _accept(count, re, im, v_re, v_im, change):
                break

        _follow_voltage(nodes, nominal, v_re, v_im, p, q)
        _feed_in(nodes, v_re[: count + held], v_im[: count + held], p, q, fed)
        _other_demand(nodes, nominal, v_re, v_im, p, taken[1])
        for node in range(count):
            for lane in range(lanes):
                re[node, lane] = math.sqrt(v_re[node, lane] ** 2 + v_im[node, lane] ** 2)
        _scatter(re, nodes.node_of, vm_pu[tile])
        loading.fill(0.0)
        _branch_flows(branches, v_re, v_im, loading, taken)
        for row in range(len(line_rows) + len(transformer_rows)):
            for lane in range(lanes):
                loading[row, lane] = math.sqrt(loading[row, lane])
        _scatter(loading, line_rows, loadings[0][tile])
        _scatter(loading, transformer_rows, loadings[1][tile])

        for lane in range(tile.stop - first):
            head_p = head_q = 0.0
            for slack in range(regulated, held):
                head_p += fed[slack, 0, lane]
                head_q += fed[slack, 1, lane]
            totals = (head_p, head_q, taken[0, lane], taken[1, lane])
            for kind in range(4):
                totals_kw[kind][first + lane] = totals[kind] * nodes.base_kva
            # A lane that turned NaN stops moving too, and shows in the sums over all branches.
            finite = math.isfinite(head_p + head_q + taken[0, lane] + taken[1, lane])
            solved[first + lane] = finite and change[0, lane] <= TOLERANCE_PU**2
