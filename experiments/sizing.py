"""Mohan, Hooshmand, Pourmousavi and Sharma: battery sizing with demand response.

The paper's model and terms on the mean July working day of `commercial_site`, then the same purchase
judged on the whole year, and a summer of events simulated.
"""

import argparse

import pandas as pd
import plotly.express as px
from common import Notebook, options, perform

import cosim

# Lossless, at 1 MW, with no price on power and no discounting, for 11 years.
PAPER = {
    "buildings.site.pv_kw": 0,
    "batteries.site.charge_efficiency": 1,
    "batteries.site.discharge_efficiency": 1,
    "demand_response": None,
    "sizing.method": "two_day",
    "sizing.cost_per_kw": 0,
    "sizing.max_power_kw": 1000,
    "sizing.discount_rate": 0,
    "sizing.life_years": 11,
}
JULY = {"time.start": "2024-07-01", "time.days": 31}
COSTS = [150, 200, 300, 500, 1000]
COLUMNS = ["energy_kwh", "power_kw", "net_savings_percent"]


def trends(site: cosim.Scenario, notebook: Notebook) -> None:
    """Figures 2 and 3."""
    sweep = {"cost_per_kwh": COSTS, "life_years": [5, 7, 9, 11, 13, 15], "load_scale": [0.5, 1, 1.5]}
    result = cosim.size(site, changes=PAPER | JULY | {"sizing.sweep": sweep})
    # 100 kW of panels give about 12 % of the day's peak load; the paper goes up to 15 %.
    panels = {"buildings.site.pv_kw": 100, "sizing.sweep.pv_scale": [0, 0.5, 1]}
    tables = {key: result.table(f"by_{key}") for key in sweep}
    tables["pv_scale"] = cosim.size(site, changes=PAPER | JULY | panels).table("by_pv_scale")
    for key, table in tables.items():
        notebook.table(f"by_{key}", f"The best size by {key}", table[[key, *COLUMNS]])
        notebook.figure(f"Net savings by {key}", px.line(table, key, "net_savings_percent", markers=True))
        savings = table["net_savings_percent"]
        notebook.finding(
            f"From {key} = {table[key].iloc[0]:g} to {table[key].iloc[-1]:g}, net savings go from "
            f"{savings.iloc[0]:.2f} % to {savings.iloc[-1]:.2f} %."
        )


def programmes(site: cosim.Scenario, notebook: Notebook) -> None:
    """Figures 4 and 5."""
    rows = []
    for name, printed in ((None, False), ("dbp", False), ("slrp", False), ("dbp", True), ("slrp", True)):
        joined = {"demand_response": name and {"programme": name}, "sizing.reward_every_day": printed}
        result = cosim.size(site, changes=PAPER | JULY | joined)
        summary = result.summary
        daily_bill = summary["yearly_bill_without"] / 365
        row = {"programme": name or "none", "objective": "printed" if printed else "weighted"}
        row |= {key: summary[key] for key in COLUMNS}
        for day in ("ordinary", "event"):
            row[f"{day}_day_percent"] = 100 * summary.get(f"{day}_day_savings", float("nan")) / daily_bill
        rows.append(row)
        if (name, printed) == ("dbp", False):
            flows = ["load_kw", "grid_kw", "event_grid_kw"]
            notebook.figure("DBP: both days", px.line(result.table("hours"), "hour", flows, line_shape="hv"))
    title = "Demand response at $300/kWh; a day's savings are before the battery's cost"
    notebook.table("programmes", title, pd.DataFrame(rows))


def whole_year(site: cosim.Scenario, notebook: Notebook) -> None:
    year = {"sizing.method": "year", "sizing.sweep.cost_per_kwh": COSTS}
    table = cosim.size(site, changes=PAPER | year).table("by_cost_per_kwh")
    notebook.table("year", "The paper's terms on the whole year", table[["cost_per_kwh", *COLUMNS]])


def simulated(site: cosim.Scenario, days: int, notebook: Notebook) -> None:
    rows = []
    cases = [("idle", {})] + [
        (policy, {"batteries.site.forecast": forecast})
        for forecast in ("past", "perfect")
        for policy in ("bill", "demand_response")
    ]
    for policy, changes in cases:
        changes |= {"time.start": "2024-05-20", "batteries.site.policy": policy}
        summary = cosim.run(site, days=days, changes=changes).summary
        bill, reward = summary["bill"], summary["demand_response_reward"]
        rows.append((policy, changes.get("batteries.site.forecast", ""), bill, reward, bill - reward))
    table = pd.DataFrame(rows, columns=["policy", "forecast", "bill", "reward", "net_cost"])
    notebook.table("simulated", f"{days} days from 20 May with DBP events, in $", table)


def experiment(arguments: argparse.Namespace, notebook: Notebook) -> None:
    site = cosim.Scenario.load("commercial_site")
    trends(site, notebook)
    programmes(site, notebook)
    if not arguments.quick:
        whole_year(site, notebook)
    simulated(site, 17 if arguments.quick else 73, notebook)


if __name__ == "__main__":
    perform(options(__doc__), experiment)
