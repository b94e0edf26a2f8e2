"""NREL's PySAM as a peer: its bills (Utilityrate5) and its battery dispatch (Battery).

PySAM's year has 365 days from a Monday and no summer time, which is 2018 in UTC.
"""

import copy
import datetime as dt
from typing import Any, NamedTuple

import numpy as np
from PySAM import Battery, BatteryTools, Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

from cosim.core.arrays import Floats
from cosim.core.calendar import Calendar

PEAK_SHAVING, RETAIL_RATE = 0, 4


def calendar_for(steps: int) -> Calendar:
    return Calendar(dt.date(2018, 1, 1), 365, 525_600 // steps, "UTC")


def _rates(record: dict[str, Any]) -> dict[str, Any]:
    record = copy.deepcopy(record)
    if "fixedmonthlycharge" in record:  # Its converter would drop the older schema's charge.
        record |= {"fixedchargefirstmeter": record["fixedmonthlycharge"], "fixedchargeunits": "$/month"}
    return URDBv8_to_ElectricityRates(record)


def monthly_bills(record: dict[str, Any], net_kw: Floats) -> dict[str, Floats]:
    """By month: `total`, `fixed` and `demand`, for a URDB record and a year of net power."""
    model = Utilityrate5.new()
    model.ElectricityRates.assign(
        {"rate_escalation": [0], "ur_yearzero_usage_peaks": [0] * 12, "ur_nb_apply_credit_current_month": 1}
        | _rates(record)
    )
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": np.maximum(-net_kw, 0).tolist(), "degradation": [0]})
    model.Load.load = np.maximum(net_kw, 0).tolist()
    model.execute()
    found = model.Outputs
    return {
        "total": np.array(found.year1_monthly_utility_bill_w_sys),
        "fixed": np.array(found.year1_monthly_fixed_with_system),
        "demand": np.add(found.year1_monthly_dc_fixed_with_system, found.year1_monthly_dc_tou_with_system),
    }


class Dispatched(NamedTuple):
    power_kw: Floats
    """Positive is charging."""
    battery: dict[str, float]
    """The keys of a cosim battery that is no better than PySAM's was."""


def dispatch(
    record: dict[str, Any], load_kw: Floats, energy_kwh: float, power_kw: float, mode: int
) -> Dispatched:
    """A year with a perfect forecast, charging from the grid, with no fade and no price on wear."""
    model = Battery.default("CustomGenerationBatteryCommercial")
    BatteryTools.battery_model_sizing(model, power_kw, energy_kwh, 500)
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    rates = _rates(record)
    del rates["en_electricity_rates"]
    model.ElectricityRates.assign(rates)
    model.BatterySystem.batt_replacement_option = 0
    model.BatteryCell.assign(
        {
            "batt_minimum_SOC": 10,
            "batt_maximum_SOC": 95,
            "batt_initial_SOC": 50,
            "batt_calendar_choice": 0,
            "batt_lifetime_matrix": [[depth, cycles, 100] for depth in (20, 80) for cycles in (0, 5e3, 1e5)],
        }
    )
    model.BatteryDispatch.assign(
        {
            "batt_dispatch_choice": mode,
            "batt_dispatch_auto_can_gridcharge": 1,
            "batt_cycle_cost_choice": 1,
            "batt_cycle_cost": [0],
        }
    )
    model.Load.assign({"load": load_kw.tolist(), "crit_load": [0] * load_kw.size})
    model.SystemOutput.gen = [0] * load_kw.size
    model.execute()
    found, system = model.Outputs, model.BatterySystem
    schedule_kw = -np.array(found.batt_power)
    round_trip = -schedule_kw[schedule_kw < 0].sum() / schedule_kw[schedule_kw > 0].sum()
    battery = {
        "energy_kwh": found.batt_bank_installed_capacity,
        "power_kw": min(system.batt_power_charge_max_kwac, system.batt_power_discharge_max_kwac),
        "charge_efficiency": round_trip**0.5,
        "discharge_efficiency": round_trip**0.5,
        "min_soc": 0.1,
        "max_soc": 0.95,
        "initial_soc": 0.5,
    }
    return Dispatched(schedule_kw, battery)
