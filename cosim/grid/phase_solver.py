"""From a circuit's three sequence networks to the matrices of the compiled unbalanced iteration.

Node n of the circuit has the unknowns 3n, 3n + 1 and 3n + 2: its zero, positive and negative sequence
(Fortescue, "Method of Symmetrical Co-ordinates"). A single-phase node has only the second, its one voltage.
All admittances and powers are on the balanced circuit's three-phase base.
"""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cosim.core.arrays import Bools, Floats, Ints
from cosim.grid.circuit import Circuit, PhaseFlows, Phasors, Sequences
from cosim.grid.phase_sweeps import Readings, solve_phase_steps
from cosim.grid.phases import ALL_PHASES, CONNECTIONS
from cosim.grid.solver import NotFactorisable, compressed_rows, factorised_nodes, work_arrays

_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
_TO_CONNECTIONS = np.vstack([_TO_PHASES, _TO_PHASES - np.roll(_TO_PHASES, -1, axis=0)])
_ONLY = np.eye(3)[1]


def _node_phases(circuit: Circuit, unit_phase: Ints) -> Ints:
    """The phase of each node that single-phase units feed, and `ALL_PHASES` for the others."""
    is_unit, count = unit_phase != ALL_PHASES, len(circuit.demand)
    start, end = circuit.ends[~is_unit].T
    graph = sparse.coo_matrix((np.ones(len(start)), (start, end)), (count, count))
    zones, zone = connected_components(graph, directed=False)
    fed, phase = zone[circuit.ends[is_unit, 1]], np.full(zones, ALL_PHASES)
    phase[fed] = unit_phase[is_unit]
    if (phase[fed] != unit_phase[is_unit]).any() or (phase[zone[circuit.slack]] != ALL_PHASES).any():
        raise NotFactorisable("a single-phase transformer whose secondary is also fed from another phase")
    return phase[zone]


def _blocks(values: Phasors | Floats, nodes: Ints, count: int) -> sparse.csr_matrix:
    """Rows that each combine the three unknowns of one node, from [row, 3]. A negative node gives none."""
    values = np.where(nodes[:, None] >= 0, values, 0.0)
    columns = 3 * np.maximum(nodes, 0)[:, None] + np.arange(3)
    first = np.arange(0, values.size + 1, 3)
    matrix = sparse.csr_matrix((values.ravel(), columns.ravel(), first), (len(nodes), 3 * count), complex)
    matrix.eliminate_zeros()
    return matrix


class _Matrices:
    """Linear functions of all 3n unknowns."""

    def __init__(self, circuit: Circuit, sequences: Sequences) -> None:
        self._circuit, self._count = circuit, len(circuit.demand)
        self.phase = phase = _node_phases(circuit, sequences.unit_phase)
        self._single = phase != ALL_PHASES
        self.exists = (~self._single[:, None] | (_ONLY > 0)).ravel()
        # A three-phase branch is three two-ports, one for each sequence; a single-phase one has the second.
        self._branch_phase = phase[circuit.ends[:, 1]]
        is_single = self._branch_phase != ALL_PHASES
        two_ports = np.stack([sequences.zero, circuit.two_port, sequences.negative], axis=1)
        two_ports[is_single, ::2] = 0.0
        across = []
        for nodes in circuit.ends.T:
            picks = np.tile(np.eye(3, dtype=complex), (len(nodes), 1, 1))
            tapped = is_single & ~self._single[nodes]
            picks[tapped, 1] = _TO_PHASES[self._branch_phase[tapped]]
            across.append(_blocks(picks.reshape(-1, 3), nodes.repeat(3), self._count))
        self._currents = [
            sum(across[end].multiply(two_ports[:, :, side, end].reshape(-1, 1)) for end in range(2))
            for side in range(2)
        ]
        self.branches = across[0].conj().T @ self._currents[0] + across[1].conj().T @ self._currents[1]
        self.shunts = sparse.diags((circuit.conductance + 1j * circuit.susceptance).repeat(3))

    def _at(self, nodes: Ints, three_phase: Phasors | Floats, alone: Bools | bool) -> sparse.csr_matrix:
        """`three_phase` at three-phase nodes; at the others their voltage, where `alone`."""
        values = np.where(self._single[nodes, None], np.reshape(alone, (-1, 1)) * _ONLY, three_phase)
        return _blocks(values, nodes, self._count)

    def ports(self) -> sparse.spmatrix:
        """Whatever is connected at a single-phase bus is on its phase."""
        return sparse.vstack([self._at(self._circuit.node_of, row, True) for row in _TO_CONNECTIONS])

    def voltages(self) -> sparse.spmatrix:
        nodes = self._circuit.node_of
        phases = [self._at(nodes, _TO_PHASES[phase], self.phase[nodes] == phase) for phase in range(3)]
        return sparse.vstack([self._at(nodes, _ONLY, True), self._at(nodes, np.eye(3)[2], False), *phases])

    def terminals(self) -> tuple[sparse.spmatrix, sparse.spmatrix, Ints]:
        """The `terminals`, `by_power` and `rated_row` of `Readings`."""
        circuit, own_phase = self._circuit, self._branch_phase[:, None]
        is_wired = (own_phase == ALL_PHASES) | (own_phase == np.arange(3))
        branch, phase = np.nonzero(is_wired & (circuit.rated_row >= 0)[:, None])
        mix = np.where(own_phase[branch] == ALL_PHASES, _TO_PHASES[phase], _ONLY)
        currents, voltages = [], []
        for side in range(2):
            percent = mix * circuit.percent_per_unit[branch, side, None]
            currents.append(_blocks(percent, branch, len(circuit.ends)) @ self._currents[side])
            nodes = np.where(circuit.rated_by_power[branch], circuit.ends[branch, side], -1)
            voltages.append(self._at(nodes, _TO_PHASES[phase], True))
        return sparse.vstack(currents), sparse.vstack(voltages), np.tile(circuit.rated_row[branch], 2)


class PhaseSolver:
    """The compiled unbalanced solver for one circuit."""

    def __init__(self, circuit: Circuit, sequences: Sequences) -> None:
        matrices = _Matrices(circuit, sequences)
        self.bus_phase = np.where(circuit.node_of >= 0, matrices.phase[circuit.node_of], ALL_PHASES)
        kept = np.flatnonzero(matrices.exists)
        place = np.cumsum(matrices.exists) - 1
        admittance = matrices.branches + matrices.shunts + sparse.diags(sequences.source.ravel())
        unknowns = dataclasses.replace(
            circuit,
            admittance=admittance.tocsr()[kept][:, kept],
            slack=place[3 * circuit.slack + 1],
            setpoint=circuit.setpoint[kept // 3],
            **{name: getattr(circuit, name)[kept // 3] for name in ("demand", "conductance", "zip_shares")},
            generation=np.zeros(len(kept)),
        )
        self._nodes, number = factorised_nodes(unknowns)
        order = kept[np.argsort(number)]
        terminals, by_power, rated_row = matrices.terminals()
        functions = {
            "ports": matrices.ports(),
            "voltages": matrices.voltages(),
            "terminals": terminals,
            "by_power": by_power,
            "branches": matrices.branches.tocsr()[order],
            "shunts": matrices.shunts.tocsr()[order],
        }
        self._readings = Readings(
            **{name: compressed_rows(matrix.tocsr()[:, order]) for name, matrix in functions.items()},
            rated_row=rated_row,
            head=number[place[3 * circuit.slack[:, None] + np.arange(3)]].ravel(),
        )
        rated = circuit.line_count + circuit.transformer_count
        self._work = work_arrays(max(len(CONNECTIONS) * len(circuit.node_of), len(kept), rated))

    def solve(self, p_kw: Floats, q_kvar: Floats, flows: PhaseFlows) -> Bools:
        """Fill `flows`, but for its status, and return which steps converged."""
        by_port = (len(p_kw), p_kw.shape[1] * p_kw.shape[2])
        solved = np.empty(len(p_kw), np.bool_)
        solve_phase_steps(
            self._nodes,
            self._readings,
            self._work,
            p_kw.reshape(by_port),
            q_kvar.reshape(by_port),
            (flows.vm_pu, flows.unbalance_percent, flows.phase_vm_pu.reshape(len(p_kw), 3 * p_kw.shape[2])),
            (flows.line_loading_percent, flows.transformer_loading_percent),
            (flows.head_p_kw, flows.head_q_kvar, flows.loss_kw, flows.other_kw),
            solved,
        )
        return solved
