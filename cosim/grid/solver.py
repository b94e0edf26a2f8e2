"""Factorise a circuit once, and run the compiled iteration on it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cosim.core.arrays import Bools, Floats, Ints
from cosim.grid.circuit import Circuit, Flows, Phasors
from cosim.grid.sweeps import Branches, Nodes, RowOperations, solve_steps

# Steps solved side by side: enough to fill the vector units, few enough for the work arrays to stay in cache.
TILE_STEPS = 32
_CACHE_LINE_BYTES = 64


class NotFactorisable(Exception):
    """The iteration cannot be set up for this circuit. The message says why."""


def _factorise(matrix: sparse.spmatrix) -> SuperLU:
    # Minimum degree with pivots on the diagonal takes leaves first, so a radial feeder has no fill-in.
    try:
        factors = splu(
            matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        raise NotFactorisable("a singular admittance matrix") from None
    if not np.array_equal(factors.perm_r, factors.perm_c):
        raise NotFactorisable("an admittance matrix with a zero pivot")
    return factors


def _operations(*blocks: tuple[sparse.spmatrix, int, int, int]) -> RowOperations:
    """Join blocks given as (matrix, first target, first source, direction through the rows)."""
    parts = []
    for matrix, first_target, first_source, direction in blocks:
        entries = matrix.tocsr().tocoo()
        kept = np.flatnonzero(entries.data)[::direction]
        parts.append((entries.row[kept] + first_target, entries.col[kept] + first_source, entries.data[kept]))
    target, source, factor = (np.concatenate(column) for column in zip(*parts, strict=True))
    return RowOperations(target.astype(np.int64), source.astype(np.int64), factor.astype(np.complex128))


def _held_voltages(circuit: Circuit, held: Ints) -> Phasors:
    """Set points, with each regulated node at the angle that the phase shifts on its way give it."""
    voltage = circuit.setpoint.copy()
    if len(circuit.regulated):
        # Mutual terms alone: line charging and unequal taps would distort a network left without its machines.
        mutual = circuit.admittance - sparse.diags(circuit.admittance.diagonal())
        start, end = circuit.ends.T
        forward, backward = circuit.two_port[:, 0, 1], circuit.two_port[:, 1, 0]
        series = _series_admittance(forward, backward)
        own = np.zeros(len(voltage), np.complex128)
        np.add.at(own, np.concatenate([start, end]), np.tile(series, 2))
        matrix = (mutual + sparse.diags(own)).tocsr()
        rest = np.setdiff1d(np.arange(len(voltage)), circuit.slack)
        idle = np.ones_like(voltage)
        idle[rest] = _factorise(matrix[rest][:, rest]).solve(
            -matrix[rest][:, circuit.slack] @ voltage[circuit.slack]
        )
        turn = np.exp(1j * np.angle(idle[circuit.regulated]))
        voltage[circuit.regulated] = np.abs(voltage[circuit.regulated]) * turn
    return voltage[held]


def _series_admittance(forward: Phasors, backward: Phasors) -> Phasors:
    root = np.sqrt(forward * backward)
    return np.where(root.real - root.imag < 0, -root, root)


def _angle_per_power(reduced: Phasors, voltage: Phasors, regulated: int) -> Floats:
    """The inverse of dP / d(angle) among the regulated nodes, from their rows of the Kron-reduced matrix."""
    coupling = (voltage[:regulated, None] * np.conj(reduced * voltage)).imag
    jacobian = coupling[:, :regulated] - np.diag(coupling.sum(axis=1))
    try:
        return np.ascontiguousarray(np.linalg.inv(jacobian), np.float64)
    except np.linalg.LinAlgError:
        raise NotFactorisable("a gen that no reactance separates from the external grid") from None


def _nodes(circuit: Circuit) -> tuple[Nodes, Ints]:
    """The kernel's view of the nodes, and its number for each of the circuit's."""
    matrix, regulated = circuit.admittance, len(circuit.regulated)
    held = np.concatenate([circuit.regulated, circuit.slack])
    free = np.setdiff1d(np.arange(matrix.shape[0]), held)
    held_voltage = _held_voltages(circuit, held)
    border, reduced = matrix[free][:, held], matrix[circuit.regulated][:, held].toarray()

    factors = _factorise(matrix[free][:, free])
    idle_voltage = -factors.solve(border @ held_voltage)
    if regulated:
        reduced -= matrix[circuit.regulated][:, free] @ factors.solve(border.toarray())
    eliminated = np.argsort(factors.perm_c)
    pivot = factors.U.diagonal()
    # Dividing each row by its pivot beforehand leaves only row operations.
    over_pivot = sparse.diags(1 / pivot)
    substitution = _operations(
        (over_pivot @ border[eliminated], 0, len(free), 1),
        (over_pivot @ sparse.tril(factors.L, -1) @ sparse.diags(pivot), 0, 0, 1),
        (over_pivot @ sparse.triu(factors.U, 1), 0, 0, -1),
    )

    order = np.concatenate([free[eliminated], held])
    number = np.argsort(order)
    conductance, zip_shares = circuit.conductance[order], circuit.zip_shares[order]
    shunt_nodes, zip_nodes = np.flatnonzero(conductance), np.flatnonzero(zip_shares.any(axis=(1, 2)))
    nodes = Nodes(
        base_kva=circuit.base_kva,
        node_of=np.where(circuit.node_of >= 0, number[circuit.node_of], -1),
        start=np.concatenate([idle_voltage[eliminated], held_voltage]),
        inverse_pivot=1 / pivot,
        substitution=substitution,
        held_currents=_operations((-matrix[held][:, order], len(order), 0, 1)),
        angle_per_power=_angle_per_power(reduced, held_voltage, regulated),
        demand=circuit.demand[order],
        generation=circuit.generation[order],
        shunt_nodes=shunt_nodes,
        conductance=conductance[shunt_nodes],
        zip_nodes=zip_nodes,
        zip_shares=np.ascontiguousarray(zip_shares[zip_nodes]),
    )
    return nodes, number


def _aligned(size: int) -> Floats:
    """An array that starts on a cache line, so that no vector load straddles two."""
    room = np.zeros(size + _CACHE_LINE_BYTES // 8)
    return room[-room.ctypes.data % _CACHE_LINE_BYTES // 8 :][:size]


class Solver:
    """The compiled solver for one circuit. It owns work arrays, so each thread needs its own."""

    def __init__(self, circuit: Circuit) -> None:
        self.nodes, number = _nodes(circuit)
        spare_row = circuit.line_count + circuit.transformer_count
        self._branches = Branches(
            ends=np.ascontiguousarray(number[circuit.ends]),
            two_port=np.ascontiguousarray(circuit.two_port),
            is_equivalent=circuit.is_equivalent,
            rated_row=np.where(circuit.rated_row >= 0, circuit.rated_row, spare_row),
            percent_per_unit=np.ascontiguousarray(circuit.percent_per_unit),
            rated_by_power=circuit.rated_by_power,
        )
        self._rows = max(len(number) + len(circuit.regulated) + len(circuit.slack), spare_row + 1)
        self._work = _aligned(6 * self._rows * TILE_STEPS)

    def solve(self, p_kw: Floats, q_kvar: Floats, flows: Flows) -> Bools:
        """Fill `flows`, but for its status, and return which steps converged."""
        lanes = TILE_STEPS if len(p_kw) > 8 else max(len(p_kw), 1)
        work = self._work[: 6 * self._rows * lanes].reshape(6, self._rows, lanes)
        loadings = (flows.line_loading_percent, flows.transformer_loading_percent)
        totals_kw = (flows.head_p_kw, flows.head_q_kvar, flows.loss_kw, flows.other_kw)
        solved = np.empty(len(p_kw), np.bool_)
        solve_steps(self.nodes, self._branches, work, p_kw, q_kvar, flows.vm_pu, loadings, totals_kw, solved)
        return solved
