"""An electric water heater, as a plain Mesa agent.

[agents.heaters]
kind = "water_heater.py:WaterHeater"
at = "households"
count = 100
"""

import math

import mesa

import cosim

KWH_PER_LITRE_KELVIN = 4.186 / 3600
MAINS_C, ROOM_C, DEADBAND_K, STANDING_HOURS = 12.0, 20.0, 5.0, 100.0
LITRES_A_DRAW, DRAWS_AN_HOUR = 15.0, 0.4  # For each occupant who is awake at home; assumptions.


class WaterHeater(mesa.Agent):
    """A well-mixed tank under a thermostat. Its home's occupants draw the water."""

    def __init__(
        self,
        model: cosim.Simulation,
        household: cosim.Household,
        litres: float = 190,
        element_kw: float = 4.5,
        set_point_c: float = 55,
    ) -> None:
        super().__init__(model)
        self.name = f"{household.name}/heater"
        self.household = household
        self.litres, self.element_kw, self.set_point_c = litres, element_kw, set_point_c
        self.plug = model.connect(household, self.name)
        self.draws = model.stream(self.name, "hot water")
        self.water_c = set_point_c - DEADBAND_K * self.draws.random()
        self.heating = False

    def step(self) -> None:
        hours, kwh_per_k = self.model.step_hours, self.litres * KWH_PER_LITRE_KELVIN
        # Only now is it known how much of the last step's demand was served.
        self.water_c += self.plug.power_kw * self.plug.served_share * hours / kwh_per_k
        awake = sum(activity not in ("sleeping", "away") for activity in self.household.activities)
        drawn_litres = LITRES_A_DRAW * self.draws.poisson(DRAWS_AN_HOUR * awake * hours)
        self.water_c = MAINS_C + (self.water_c - MAINS_C) * math.exp(-drawn_litres / self.litres)
        self.water_c = ROOM_C + (self.water_c - ROOM_C) * math.exp(-hours / STANDING_HOURS)

        wanted_kw = (self.set_point_c - self.water_c) * kwh_per_k / hours
        self.heating |= self.water_c < self.set_point_c - DEADBAND_K
        self.plug.power_kw = min(max(wanted_kw, 0), self.element_kw) if self.heating else 0.0
        self.heating &= wanted_kw > self.element_kw
