"""The page of one run."""

import pandas as pd

from cosim.report import plots, series
from cosim.report.charts import draw
from cosim.report.content import Card, Finding, Page, Plot, Section, Table
from cosim.report.maps import map_section
from cosim.report.saved import Saved
from cosim.report.tables import figure_table, frame_table
from cosim.report.wording import (
    counted,
    duration,
    figure_of,
    label_and_unit,
    listed,
    moment,
    number,
    period,
    titled,
    with_unit,
)
from cosim.results.analysis import Chart
from cosim.results.figures import FIGURES, SECTIONS, worth_showing

WORST = 10
SHORT_ROWS = 40
MOST_CARDS = 8
MOST_OUTAGES_DRAWN = 1000
_KEY_FIGURES = (
    *("peak_kw", "demand_kwh", "min_voltage_pu", "max_voltage_pu", "max_transformer_loading_percent"),
    *(
        "max_loss_of_life_percent",
        "unserved_kwh",
        "bill",
        "energy_cost",
        "max_line_loading_percent",
        "battery_profit",
    ),
)
_NETWORK_FIGURES = {"min_voltage_pu", "max_voltage_pu", "max_line_loading_percent"}
# These have a section of their own, or a row for each agent or step.
_NOT_PLAIN = {
    *(
        "feeder",
        "end_uses",
        "batteries",
        "battery_totals",
        "buses",
        "lines",
        "transformers",
        "outages",
        "faults",
    ),
    *("bills", "households", "pevs", "pv", "bus_p_kw", "bus_q_kvar", "bus_vm_pu"),
    *("transformer_series", "household_series"),
}


def _broken_limits(saved: Saved, units: pd.DataFrame) -> dict[str, str]:
    """A sentence for each kind of limit that was broken, by the key of its figure."""
    summary, limits, broken = saved.result.summary, saved.scenario["grid"], {}

    def lasting(key: str) -> str:
        return duration(summary[key] * saved.calendar.step_minutes)

    if summary["voltage_violation_steps"]:
        buses = saved.table("buses")
        buses = buses[buses["violation_steps"] > 0]
        for key, side, sign in (("min_voltage_pu", "below", -1), ("max_voltage_pu", "above", 1)):
            beyond = buses[sign * buses[key] > sign * limits[key]]
            if len(beyond):
                worst, steps = beyond.loc[(sign * beyond[key]).idxmax()], saved.column("feeder", key)
                minutes = (
                    (steps > 0) & (sign * steps > sign * limits[key])
                ).sum() * saved.calendar.step_minutes
                broken[key] = (
                    f"Voltage was {side} {limits[key]:g} pu for {duration(minutes)}, at "
                    f"{counted(len(beyond), 'bus', 'buses')} in all. "
                    f"The worst was {worst[key]:.4f} pu, at {worst['name']}."
                )
    for noun, table, name in (("transformer", units, "transformer"), ("line", saved.table("lines"), "name")):
        if summary[f"{noun}_overload_steps"]:
            worst = table.loc[table["max_loading_percent"].idxmax()]
            broken[f"max_{noun}_loading_percent"] = (
                f"{counted((table['overload_steps'] > 0).sum(), noun)} went above "
                f"{limits['max_loading_percent']:g} % "
                f"of rating; at least one was above it for {lasting(f'{noun}_overload_steps')}. "
                f"The worst was {worst[name]}, at {worst['max_loading_percent']:,.1f} %."
            )
    return broken


def _headline(saved: Saved, week: series.Week, broken: dict[str, str]) -> str:
    summary = saved.result.summary
    sentences = ["The feeder never imports."]
    if summary["peak_kw"] > 0:
        peak = with_unit(number(summary["peak_kw"], 1), "kW")
        sentences = [f"Import peaks at {peak} on {moment(week.peak)}."]
    kinds = {"voltage" if "voltage" in key else f"{key.split('_')[1]} loading": None for key in broken}
    if kinds:
        sentences.append(
            f"The {listed(list(kinds))} {'limits are' if len(kinds) > 1 else 'limit is'} broken."
        )
    if summary["failed_steps"]:
        failed = f"{summary['failed_steps']:,} of {summary['steps']:,} steps"
        sentences.append(
            f"The power flow has no solution in {failed}, so the extremes may be worse than shown."
        )
    elif not kinds and saved.rows("buses") > 1:
        sentences.append("No voltage or loading limit is broken.")
    if round(summary["unserved_kwh"], 1):
        sentences.append(f"{with_unit(number(summary['unserved_kwh'], 1), 'kWh')} of demand goes unserved.")
    return " ".join(sentences)


def _cards(saved: Saved, week: series.Week, broken: dict[str, str]) -> list[Card]:
    summary, limits = saved.result.summary, saved.scenario["grid"]
    details = {
        "peak_kw": moment(week.peak),
        "max_loss_of_life_percent": f"in {counted(saved.calendar.days, 'day')}",
    }
    details |= {key: f"limit {limits[key]:g} pu" for key in ("min_voltage_pu", "max_voltage_pu")}
    details |= {
        f"max_{noun}_loading_percent": f"limit {limits['max_loading_percent']:g} %"
        for noun in ("line", "transformer")
    }
    details |= {key: f"{details[key]}: broken" for key in broken}
    keys = [
        key
        for key in _KEY_FIGURES
        if worth_showing(FIGURES[key], summary.get(key))
        and (saved.rows("buses") > 1 or key not in _NETWORK_FIGURES)
    ]
    kept = sorted(keys, key=lambda key: key not in broken)[:MOST_CARDS]
    return [
        Card(
            figure.label,
            number(summary[key], figure.decimals),
            figure.unit,
            details.get(key, ""),
            key in broken,
        )
        for key in keys
        if key in kept and (figure := FIGURES[key])
    ]


def _transformers(saved: Saved, units: pd.DataFrame) -> Section:
    if not len(units):
        return Section("Transformers", [])
    aged, loaded = (
        units.nlargest(WORST, column) for column in ("loss_of_life_percent", "max_loading_percent")
    )

    def ranking(key: str, title: str, rows: pd.DataFrame, column: str, label: str) -> Plot:
        chart = Chart(title, "transformers", "bar", "transformer", [column], "", label)
        return draw(saved, key, chart, rows, lying=True)._replace(half=True)

    ageing = ranking(
        "transformer_ageing", "Most aged", aged, "loss_of_life_percent", "Life used in the run (%)"
    )
    loading = ranking(
        "transformer_loading", "Most loaded", loaded, "max_loading_percent", "Highest loading (% of rating)"
    )
    loading.spec["layout"]["shapes"] = [
        plots.rule("x", saved.scenario["grid"]["max_loading_percent"], colour=plots.INK)
    ]
    for plot in (ageing, loading):
        plot.spec["data"][0]["marker"]["color"] = plots.AREAS[0]
    rows = units.loc[aged.index[: WORST // 2].union(loaded.index[: WORST // 2])]
    rows = rows.sort_values("loss_of_life_percent", ascending=False)
    headings = {
        "transformer": "Transformer",
        "rating_kva": "Rating (kVA)",
        "homes": "Homes",
        "max_loading_percent": "Highest loading (%)",
        "overload_hours": "Overloaded (h)",
        "max_hot_spot_c": "Hottest spot (\N{DEGREE SIGN}C)",
        "ageing_factor": "Ageing factor",
        "loss_of_life_percent": "Life used (%)",
    }
    rows = rows.assign(overload_hours=(rows["overload_steps"] * saved.calendar.step_hours).round(2))
    title = f"The worst {len(rows)} of {len(units):,}" if len(rows) < len(units) else "Each transformer"
    table = frame_table(
        saved, title, rows, headings, "At an ageing factor of 1, insulation lasts its normal life."
    )
    return Section("Transformers", [ageing, loading._replace(note="The dashed line is the limit."), table])


def _batteries(saved: Saved, week: series.Week) -> Section:
    if not saved.rows("battery_totals"):
        return Section("Batteries", [])
    totals = saved.table("battery_totals")
    groups = totals.assign(count=1).groupby("group", sort=False).sum(numeric_only=True).reset_index()
    settings = saved.scenario.get("batteries", {})
    groups["policy"] = [settings.get(name, {}).get("policy", "") for name in groups["group"]]
    headings = {
        "group": "Group",
        "policy": "Policy",
        "count": "Batteries",
        "capacity_kwh": "Final capacity (kWh)",
        "charged_kwh": "Charged (kWh)",
        "discharged_kwh": "Discharged (kWh)",
        "loss_kwh": "Lost (kWh)",
        "profit": "Market profit ($)",
    }
    seers = [name for name, group in settings.items() if group.get("forecast") == "perfect"]
    note = f"Planned with perfect foresight, so a bound and not a forecast: {listed(seers)}." if seers else ""
    table = frame_table(saved, "Over the whole run", groups, headings, note)
    return Section("Batteries", [series.battery_operation(saved, week, totals), table])


def _outages(saved: Saved) -> Section:
    blocks: list[Plot | Table] = []
    notes = []
    if saved.rows("outages"):
        outages = saved.table("outages")
        longest = outages.nlargest(MOST_OUTAGES_DRAWN, "minutes")
        stems = plots.line("Outage", plots.stamps(saved.local(longest["start"])), longest["minutes"])
        stems |= {"mode": "markers", "marker": {"size": 8}, "cliponaxis": False}
        stems["error_y"] = plots.whiskers(longest["minutes"], 0, longest["minutes"], plots.BLUE) | {
            "width": 0
        }
        xaxis = plots.time_axis(
            "Start (local time)", range=plots.stamps(saved.local(series.midnights(saved)[[0, -1]]))
        )
        spec = plots.figure([stems], xaxis, plots.axis("Length (min)", rangemode="tozero"), 280)
        cut = f"The longest {MOST_OUTAGES_DRAWN:,} are drawn." * (len(outages) > MOST_OUTAGES_DRAWN)
        blocks.append(Plot("outages", "When, and how long", spec, cut, half=True))
        title = "Each outage" if len(outages) <= WORST else f"The longest {WORST}"
        headings = {"start": "Start (local time)", "minutes": "Length (min)"}
        blocks.append(
            frame_table(saved, title, longest.head(WORST).sort_values("start"), headings)._replace(half=True)
        )
        notes.append(
            f"{counted(len(outages), 'outage')} of the supply, "
            f"lasting {duration(outages['minutes'].sum())} in all."
        )
    if saved.rows("faults"):
        faults = saved.table("faults")
        title = "Each fault" if len(faults) <= SHORT_ROWS else f"The first {SHORT_ROWS} faults"
        blocks.append(frame_table(saved, title, faults.head(SHORT_ROWS)))
        notes.append(f"{counted(len(faults), 'fault')} in the network.")
    if not blocks and {"outages", "faults"} & set(saved.tables):
        notes.append(
            "There was no outage in this run. "
            "One run says little about rare events: cosim study gives their odds."
        )
    return Section("Outages", blocks, " ".join(notes))


def _bills(saved: Saved) -> Section:
    if not saved.rows("bills"):
        return Section("Bills", [])
    bills = saved.table("bills")
    month = bills["month"]
    bills["month"] = saved.local(month).strftime("%Y-%m") if month.dtype.kind == "M" else month.astype(str)
    money = [
        name
        for name in bills.select_dtypes("number")
        if name != "site" and label_and_unit(name)[1] in ("", "$")
    ]
    months = bills.groupby("month", sort=False)[money].sum().reset_index()
    parts = [name for name in money if name != "total" and months[name].any()]
    chart = Chart(
        "By month and component", "bills", "stacked", "month", parts or ["total"], "Month", "Bill ($)"
    )
    headings = {"month": "Month"} | {name: titled(label_and_unit(name)[0], "$") for name in [*parts, "total"]}
    table = frame_table(saved, "The same in figures", months, headings)._replace(folded=len(months) > 12)
    sites = bills["site"].nunique()
    return Section(
        "Bills", [draw(saved, "bills", chart, months), table], f"The sum of {sites:,} sites." * (sites > 1)
    )


def _other_tables(saved: Saved) -> Section:
    names = [name for name in saved.tables if name not in _NOT_PLAIN and 0 < saved.rows(name) <= SHORT_ROWS]
    return Section(
        "Other tables", [frame_table(saved, label_and_unit(name)[0], saved.table(name)) for name in names]
    )


def _all_figures(saved: Saved) -> Section:
    summary = saved.result.summary
    others = {
        key: figure_of(key)
        for key, value in summary.items()
        if key not in FIGURES and isinstance(value, int | float)
    }
    tables = [
        figure_table(title, figures, summary) for title, figures in (SECTIONS | {"Other": others}).items()
    ]
    return Section("All figures", [table for table in tables if table.rows])


def run_page(saved: Saved) -> Page:
    week = series.Week(saved)
    units = saved.table("transformers") if saved.rows("transformers") else pd.DataFrame()
    broken = _broken_limits(saved, units)
    load: list[Plot | Table] = [
        series.peak_week(saved, week),
        series.load_duration(saved),
        series.import_range(saved),
    ]
    if saved.rows("buses") > 1 and saved.result.summary["min_voltage_pu"] is not None:
        load.append(series.voltage_range(saved))
    sections = [
        map_section(saved, units),
        Section("Load", load),
        _transformers(saved, units),
        _batteries(saved, week),
        _outages(saved),
        _bills(saved),
        _other_tables(saved),
        _all_figures(saved),
    ]
    return Page(
        "One run",
        _headline(saved, week, broken),
        sections,
        [*period(saved.calendar), f"seed {saved.scenario['seed']}"],
        _cards(saved, week, broken),
        [Finding("Limits broken", list(broken.values()), alert=True)] if broken else [],
    )
