"""Unbalanced AC power flow for many steps."""

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.errors import InputError
from cosim.grid.circuit import Flows, PhaseFlows, Status
from cosim.grid.feeder import Feeder
from cosim.grid.phase_solver import PhaseSolver
from cosim.grid.phases import check_three_phase
from cosim.grid.powerflow import PowerFlow
from cosim.grid.solver import NotFactorisable
from cosim.grid.switching import NORMAL, Switching


class ThreePhaseFlow(PowerFlow):
    """Solves `feeder` phase by phase. Raises `InputError` naming any element that rules this out."""

    _solver: PhaseSolver

    def __init__(self, feeder: Feeder, switching: Switching = NORMAL) -> None:
        if switching == NORMAL:
            check_three_phase(feeder)
        super().__init__(feeder, switching)
        circuit = self._backend.circuit
        nodes, buses = np.unique(circuit.node_of, return_index=True)
        self._constant_kva = np.zeros(len(feeder.buses), complex)
        """Of motors and wards."""
        self._constant_kva[buses[nodes >= 0]] = circuit.base_kva * circuit.demand[nodes[nodes >= 0]]

    @property
    def bus_phase(self) -> Ints:
        """By position, the phase of a single-phase bus, or `ALL_PHASES`."""
        return self._solver.bus_phase

    def _factorise(self) -> PhaseSolver:
        try:
            if self.fallback_reason:
                raise NotFactorisable(self.fallback_reason)
            return PhaseSolver(self._backend.circuit, self._backend.sequences())
        except NotFactorisable as reason:
            raise InputError(
                f"The network cannot be solved with grid.phases = 3, because of {reason}. "
                "Correct that, or set grid.phases = 1."
            ) from None

    def solve(self, p_kw: Floats, q_kvar: Floats) -> Flows:
        """As `PowerFlow.solve`, for [step, connection, bus position]; the result is a `PhaseFlows`.

        The connections are the first three of `CONNECTIONS`, or all six.
        """
        feeder, buses = self.feeder, len(self.feeder.buses)
        p_kw, q_kvar = np.ascontiguousarray(p_kw, np.float64), np.ascontiguousarray(q_kvar, np.float64)
        if p_kw.shape != q_kvar.shape or p_kw.shape[1:] not in ((3, buses), (6, buses)):
            raise ValueError(
                f"Both powers must be [steps, 3 or 6, {buses}], not {p_kw.shape} and {q_kvar.shape}."
            )
        flows = PhaseFlows(
            **vars(Flows.empty(len(p_kw), buses, len(feeder.lines), len(feeder.transformers))),
            phase_vm_pu=np.empty((len(p_kw), 3, buses)),
            unbalance_percent=np.empty((len(p_kw), buses)),
        )
        flows.status.fill(Status.FAST.value)
        if self._constant_kva.any():
            each_kva = self._constant_kva / 3 * (np.arange(p_kw.shape[1]) < 3)[:, None]
            solved = self._solver.solve(p_kw + each_kva.real, q_kvar + each_kva.imag, flows)
            flows.other_kw[:] += self._constant_kva.real.sum()
        else:
            solved = self._solver.solve(p_kw, q_kvar, flows)
        for step in (~solved).nonzero()[0].tolist():
            by_bus = p_kw[step].sum(axis=0), q_kvar[step].sum(axis=0)
            self._check_finite(*by_bus)
            self._fail(*by_bus, flows, step)
            flows.phase_vm_pu[step] = flows.unbalance_percent[step] = 0.0
        return flows
