"""PEV adoption against charging strategy, and the rebound peak that timers cause.

The suburb without its batteries, in July. At each share of homes, every strategy is compared with
charging on arrival, in runs that share their weather, households and trips.
"""

import argparse

import pandas as pd
import plotly.express as px
from common import Notebook, options, perform

import cosim

STRATEGIES = {
    "timer at 19:00": {"pevs.charging": "timer", "pevs.start_hour": 19},
    "timer at 23:00": {"pevs.charging": "timer", "pevs.start_hour": 23},
    "cheapest hours": {"pevs.charging": "cheapest"},
}
ON_ARRIVAL = "on arrival"
FIGURES = ["peak_kw", "max_transformer_loading_percent", "max_hot_spot_c", "energy_cost"]


def mean_day(scenario: cosim.Scenario, strategy: str) -> pd.DataFrame:
    feeder = cosim.run(scenario, changes=STRATEGIES.get(strategy)).feeder
    local = feeder["time"].dt.tz_convert(scenario.to_dict()["time"]["zone"])
    hour = (local.dt.hour + local.dt.minute / 60).rename("hour")
    return feeder.groupby(hour)["p_kw"].mean().reset_index().assign(strategy=strategy)


def experiment(arguments: argparse.Namespace, notebook: Notebook) -> None:
    days, runs, shares = (2, 3, [0, 1]) if arguments.quick else (14, 20, [0, 0.25, 0.5, 1])
    july = {"time.start": "2024-07-01", "batteries": None, "pevs.charging": "on_arrival"}
    scenario = cosim.Scenario.load("suburb", july, days=days)
    tables: dict[str, list[pd.DataFrame]] = {"statistics": [], "differences": [], "risks": []}
    for share in shares:
        changes = {"pevs.share": share, "cases": STRATEGIES if share else None}
        study = cosim.study(scenario, runs=runs, changes=changes, workers=arguments.workers, progress=True)
        for name, parts in tables.items():
            parts.append(study.table(name).assign(share=share).replace({"case": {"base": ON_ARRIVAL}}))
    means, differences, risks = (pd.concat(filter(len, parts)) for parts in tables.values())

    columns = ["share", "case", "figure", "mean", "low", "high"]
    means, differences = (table[table["figure"].isin(FIGURES)] for table in (means, differences))
    notebook.table("means", f"Means of {runs} runs of {days} days, with 95 % intervals", means[columns])
    paired = differences.eval("narrower_by = (unpaired_high - unpaired_low) / (high - low)")
    notebook.table("differences", "Change from charging on arrival", paired[[*columns, "narrower_by"]])
    overloads = risks.query("limit == 'transformer loading'")[["share", "case", "probability", "low", "high"]]
    notebook.table("overloads", "Probability that a transformer is overloaded", overloads)

    for row in differences.query("figure == 'peak_kw'").itertuples():
        verdict = "raises" if row.low > 0 else "lowers" if row.high < 0 else "does not clearly move"
        notebook.finding(
            f"With a PEV at {row.share:.0%} of homes, '{row.case}' {verdict} the peak against charging on "
            f"arrival: {row.mean:+.0f} kW ({row.low:+.0f} to {row.high:+.0f})."
        )
    peaks = means.query("figure == 'peak_kw'").eval("above = high - mean").eval("below = mean - low")
    labels = {"share": "Share of homes with a PEV", "mean": "Peak import (kW)", "case": "strategy"}
    notebook.figure(
        "Peak import against adoption",
        px.line(peaks, "share", "mean", color="case", error_y="above", error_y_minus="below", labels=labels),
    )
    everyone = scenario.with_changes({"pevs.share": shares[-1]})
    shapes = pd.concat(mean_day(everyone, strategy) for strategy in (ON_ARRIVAL, *STRATEGIES))
    labels = {"hour": "Local hour", "p_kw": "Import (kW)"}
    notebook.figure(
        "The mean day of one run, with a PEV at every home",
        px.line(shapes, "hour", "p_kw", color="strategy", labels=labels),
    )


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--workers", type=int, metavar="N", help="default: every core")
    perform(parser, experiment)
