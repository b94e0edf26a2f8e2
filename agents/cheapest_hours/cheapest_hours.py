"""An optimizer for the market policy: buy in the horizon's cheapest periods, sell in its dearest.

pip install ./agents/cheapest_hours, then:

[batteries.community]
policy = "market"
optimizer = "cheapest_hours"
"""

import numpy as np
from pydantic import Field

import cosim


class CheapestHoursSettings(cosim.Settings):
    trading_share: float = Field(0.15, gt=0, le=0.5)
    """The share of the periods in which to buy, and in which to sell."""


class CheapestHours(cosim.Optimizer):
    Settings = CheapestHoursSettings
    problems = (cosim.MarketProblem,)

    def solve(self, problem: cosim.MarketProblem) -> cosim.Plan:
        price, share = problem.price_per_kwh, self.settings.trading_share
        cheap, dear = np.quantile(price, [share, 1 - share])
        worthwhile = dear * problem.charge_efficiency * problem.discharge_efficiency > cheap
        power_kw, energy_kwh = np.zeros(problem.shape), problem.initial_kwh.copy()
        for period, hours in enumerate(problem.hours):
            if price[period] <= cheap:
                room_kw = (problem.max_kwh - energy_kwh) / problem.charge_efficiency / hours
                power_kw[:, period] = np.clip(room_kw, 0, problem.power_kw) * worthwhile
                energy_kwh += power_kw[:, period] * problem.charge_efficiency * hours
            elif price[period] >= dear:
                spare_kw = (energy_kwh - problem.min_kwh) * problem.discharge_efficiency / hours
                power_kw[:, period] = -np.clip(spare_kw, 0, problem.power_kw) * worthwhile
                energy_kwh += power_kw[:, period] / problem.discharge_efficiency * hours
        return cosim.Plan(power_kw, problem.cost(power_kw))
