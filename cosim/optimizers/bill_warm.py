"""Solve one linear program again and again as its variables' lower bounds change."""

from typing import Any

import highspy
import numpy as np

from cosim.optimizers.solvers import Solver, _to_matrix


class WarmSolver(Solver):
    """Keeps HiGHS's basis between calls. Other solvers, integers and failures go the ordinary way."""

    _highs: Any = None

    def _load(self, model: Any) -> None:
        matrix = _to_matrix(model)
        self._variables, self._highs = matrix.variables, highspy.Highs()
        self._columns = np.arange(len(matrix.cost), dtype=np.int32)
        lower, self._upper = np.array(matrix.bounds).T.copy()
        row_lower, row_upper = np.array(matrix.row_bounds).T.copy()
        for option, value in (("output_flag", False), ("threads", 1), ("dual_feasibility_tolerance", 1e-9)):
            self._highs.setOptionValue(option, value)
        self._highs.addVars(lower.size, lower, self._upper)
        self._highs.changeColsCost(lower.size, self._columns, np.array(matrix.cost))
        starts, columns = np.array(matrix.row_starts[:-1], np.int32), np.array(matrix.columns, np.int32)
        values = np.array(matrix.coefficients)
        self._highs.addRows(starts.size, row_lower, row_upper, values.size, starts, columns, values)

    def solve(self, model: Any) -> None:
        if self.name != "highs" or len(model.tariff.switches) or len(model.charging):
            return super().solve(model)
        if self._highs is None:
            self._load(model)
        highs = self._highs
        lower = np.array([variable.lower for variable in self._variables], dtype=np.float64)
        highs.changeColsBounds(lower.size, self._columns, lower, self._upper)
        highs.setOptionValue("time_limit", highs.getRunTime() + self.time_limit_seconds)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return super().solve(model)
        for variable, value in zip(self._variables, highs.getSolution().col_value, strict=True):
            variable.set_value(value, skip_validation=True)
