"""Storage against no storage.

A summer in the suburb without batteries, and with its home and community batteries trading on the market.
Both cases meet the same weather, prices, households and outages, run by run.
"""

import argparse

import plotly.express as px
from common import Notebook, options, perform

import cosim

FIGURES = {
    "energy_cost": "the cost of energy ($)",
    "peak_kw": "peak import (kW)",
    "unserved_kwh": "unserved energy (kWh)",
    "loss_kwh": "network losses (kWh)",
    "max_transformer_loading_percent": "the highest transformer loading (%)",
    "max_hot_spot_c": "the hottest transformer spot (C)",
}


def experiment(arguments: argparse.Namespace, notebook: Notebook) -> None:
    days, runs = (3, 4) if arguments.quick else (92, 30)
    batteries = cosim.Scenario.load("suburb").to_dict()["batteries"]
    changes = {"time.start": "2024-06-01", "batteries": None, "cases": {"storage": {"batteries": batteries}}}
    study = cosim.study(
        "suburb", runs=runs, days=days, changes=changes, workers=arguments.workers, progress=True
    )

    means = study.statistics[study.statistics["figure"].isin(FIGURES)].drop(columns="runs")
    notebook.table("means", f"{runs} runs of {days} days: means, 95 % intervals and percentiles", means)
    differences = study.differences.set_index("figure").drop(columns=["case", "runs"])
    shown = differences.loc[list(FIGURES)].eval("narrower_by = (unpaired_high - unpaired_low) / (high - low)")
    notebook.table("differences", "What storage changes, with and without pairing", shown.reset_index())
    notebook.table("risks", "Probability that a limit is broken", study.risks)

    for figure, row in shown.iterrows():
        verdict = "raises" if row.low > 0 else "lowers" if row.high < 0 else "does not clearly move"
        interval = f"{row.low:+,.1f} to {row.high:+,.1f}" if row.high > row.low else "the same in every run"
        notebook.finding(f"Storage {verdict} {FIGURES[figure]}: {row['mean']:+,.1f} ({interval}).")
    outages = study.runs.pivot(index="run", columns="case", values="outage_minutes")
    same = (outages["base"] == outages["storage"]).sum()
    notebook.finding(f"The time without supply is the same in both cases in {same} of {runs} runs.")

    for figure in ("energy_cost", "peak_kw", "unserved_kwh"):
        points = px.scatter(study.runs, "run", figure, color="case", labels={figure: FIGURES[figure]})
        notebook.figure(f"Run by run: {FIGURES[figure]}", points)


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--workers", type=int, metavar="N", help="default: every core")
    perform(parser, experiment)
