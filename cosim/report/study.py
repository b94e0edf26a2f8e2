"""The page of a study: what changes, and how sure that is."""

import math
from collections import defaultdict

import pandas as pd

from cosim.report.content import Card, Finding, Page, Plot, Section, Table
from cosim.report.estimates import (
    Row,
    change,
    decimals_of,
    interval_plot,
    is_clear,
    is_slight,
    is_unbounded,
    span,
    subject,
    unit_of_change,
)
from cosim.report.saved import Saved
from cosim.report.tables import frame_table
from cosim.report.wording import counted, figure_of, listed, number, period, titled
from cosim.results.figures import FIGURES, SECTIONS

MOST_CASES_IN_WORDS = 6
MOST_CASES = 40
MOST_PLOTS = 8
_KEY_FIGURES = (
    *("peak_kw", "min_voltage_pu", "max_voltage_pu", "max_transformer_loading_percent"),
    *("max_loss_of_life_percent", "unserved_kwh", "bill", "energy_cost", "outage_cost", "battery_profit"),
    *("loss_kwh", "saidi_minutes", "demand_kwh"),
)


def _lower(label: str) -> str:
    return label if label[:2].isupper() else label[:1].lower() + label[1:]


def _chance(row: Row) -> str:
    return f"{number(100 * row.mean, int(0 < row.mean < 0.01 or 0.99 < row.mean < 1))} %"


def _chance_span(row: Row) -> str:
    return f"{span(row, int(row.high < 0.1 or row.low > 0.9), scale=100)} %"


class _StudyPage:
    def __init__(self, saved: Saved) -> None:
        self.saved, info = saved, saved.info
        self.base, self.cases = info["base"], info["cases"]
        self.others = [case for case in self.cases if case != self.base]
        self.shown = [self.base, *self.others][:MOST_CASES]
        self.runs = counted(info["runs"], "run")
        self.interval = f"{100 * info['confidence']:g} % interval"
        self.statistics, self.differences = saved.table("statistics"), saved.table("differences")
        self.risks = saved.table("risks").rename(columns={"probability": "mean"})
        self.base_means = dict(self._of(self.statistics, self.base)[["figure", "mean"]].to_numpy())
        seen = set(self.statistics.loc[self.statistics["mean"] != 0, "figure"])
        known = dict.fromkeys([*FIGURES, *self.statistics["figure"].unique()])
        self.figures = [key for key in known if key in seen or key in ("peak_kw", "unserved_kwh")]
        self.key_figures = [key for key in _KEY_FIGURES if key in self.figures]

    @staticmethod
    def _of(table: pd.DataFrame, case: str) -> pd.DataFrame:
        return table[table["case"] == case]

    def _by_figure(self, table: pd.DataFrame, case: str, keys: list[str]) -> list[Row]:
        rows = {row.figure: row for row in self._of(table, case).itertuples()}
        return [rows[key] for key in keys if key in rows]

    def _by_case(self, table: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
        rows = table[(table[column] == value) & table["case"].isin(self.shown)]
        return rows.assign(name=rows["case"])

    def _slight(self, row: Row) -> bool:
        return is_slight(figure_of(row.figure), row, self.base_means[row.figure])

    def _lone_headline(self) -> str:
        (peak,) = self._by_figure(self.statistics, self.base, ["peak_kw"])
        decimals = decimals_of(figure_of("peak_kw"), peak)
        sure = "" if is_unbounded(peak) else f" ({self.interval} {span(peak, decimals)})"
        risks = [row.limit for row in self.risks.itertuples() if row.mean]
        broken = f"Runs break the limit on {listed(risks)}." if risks else "No run breaks a limit."
        return f"Import peaks at {number(peak.mean, decimals)} kW on average{sure}. {broken}"

    def headline(self) -> str:
        if self.statistics.empty:
            return "Every run failed, so there is nothing to compare."
        if not self.others:
            return self._lone_headline()
        if self.differences.empty:
            return "No run finished in both the base and another case, so there is nothing to compare."
        rows = list(self.differences.itertuples())
        # First a change that is beyond chance; failing that, one that every run agrees on.
        for shows in (is_clear, lambda row: is_unbounded(row) and row.mean and row.runs > 1):
            for key in self.key_figures:
                if found := [
                    row for row in rows if row.figure == key and shows(row) and not self._slight(row)
                ]:
                    row = max(found, key=lambda row: abs(row.mean))
                    words = _lower(change(figure_of(key), row, self.base_means[key], self.interval))
                    return f"With {row.case} in place of {self.base}, {words}"
        if not self.differences["mean"].any():
            return f"No case differs from {self.base} in any run."
        return f"With {self.runs} of each case, no key figure shows a clear change from {self.base}."

    def cards(self) -> list[Card]:
        cards = []
        for row in self._by_figure(self.statistics, self.base, self.key_figures)[:MOST_PLOTS]:
            figure = figure_of(row.figure)
            decimals = decimals_of(figure, row)
            sure = f"{self.interval}: {span(row, decimals)}"
            if row.runs > 1 and math.isnan(row.high):
                sure = "the same in every run"
            cards.append(Card(figure.label, number(row.mean, decimals), figure.unit, sure))
        return cards

    def _risk_statements(self, case: str) -> list[str]:
        before = {row.limit: row for row in self._of(self.risks, self.base).itertuples()}
        statements = []
        for row in self._of(self.risks, case).itertuples():
            base = before.get(row.limit)
            if row.mean or (base and base.mean):
                event = (
                    "Demand goes unserved"
                    if row.limit == "unserved energy"
                    else f"The {row.limit} limit is broken"
                )
                against = f", against {_chance(base)} in the base" if base and case != self.base else ""
                statements.append(
                    f"{event} in {_chance(row)} of runs (interval {_chance_span(row)}){against}."
                )
        return statements

    def _finding(self, case: str) -> Finding:
        statements, lists = [], defaultdict(list)
        for row in self._by_figure(self.differences, case, self.key_figures):
            figure = figure_of(row.figure)
            if self._slight(row):
                lists["Next to no change"].append(_lower(subject(figure)))
            elif is_clear(row) or (is_unbounded(row) and row.mean):
                statements.append(change(figure, row, self.base_means[row.figure]))
            else:
                verdict = "No change in any run" if is_unbounded(row) else "Too uncertain to call"
                lists[verdict].append(_lower(subject(figure)))
        statements += [f"{verdict}: {listed(names)}." for verdict, names in lists.items()]
        statements = statements or ["No run finished in both this case and the base."]
        return Finding(f"{case}, against {self.base}", statements + self._risk_statements(case))

    def findings(self) -> list[Finding]:
        if not self.others:
            statements = self._risk_statements(self.base)
            return [Finding("Limits broken", statements, alert=True)] if statements else []
        findings = [self._finding(case) for case in self.others[:MOST_CASES_IN_WORDS]]
        if more := len(self.others) - len(findings):
            where = "The plots and tables below have them."
            if len(self.cases) > MOST_CASES:
                where = f"This page has the first {MOST_CASES} cases; the saved tables have them all."
            findings.append(Finding(counted(more, "more case"), [where]))
        return findings

    def changes(self) -> Section:
        blocks: list[Plot | Table] = []
        for key in self.key_figures:
            rows, figure = self._by_case(self.differences, "figure", key), figure_of(key)
            if any(row.mean and not self._slight(row) for row in rows.itertuples()):
                hover = [self._estimate(key, row, "+") for row in rows.itertuples()]
                filled = [is_clear(row) for row in rows.itertuples()]
                spec = interval_plot(
                    rows,
                    titled("Change", unit_of_change(figure)),
                    hover,
                    filled,
                    rangemode="tozero",
                    zerolinewidth=2,
                )
                blocks.append(Plot(f"difference_{key}", subject(figure), spec, half=True))
        note = (
            f"Each case less {self.base}, run by run with the same random numbers. A dot is the mean "
            f"change, and a bar its {self.interval}, where that is known. The dot is filled if the interval "
            "leaves out zero. Each interval stands alone, so among many a few will do that by chance."
        )
        return Section("What changes", blocks[:MOST_PLOTS], note if blocks else "")

    @staticmethod
    def _estimate(key: str, row: Row, sign: str = "") -> str:
        decimals = decimals_of(figure_of(key), row)
        return f"{number(row.mean, decimals, sign)} ({span(row, decimals, sign)})"

    def odds(self) -> Section:
        blocks: list[Plot | Table] = []
        never = []
        for limit in self.risks["limit"].unique():
            rows = self._by_case(self.risks, "limit", limit)
            if not self.risks.loc[self.risks["limit"] == limit, "mean"].any():
                never.append(limit)
            elif len(rows):
                hover = [f"{_chance(row)} ({_chance_span(row)})" for row in rows.itertuples()]
                rows[["mean", "low", "high"]] *= 100
                spec = interval_plot(
                    rows, "Runs that break it (%)", hover, [True] * len(rows), range=[-2, 102]
                )
                blocks.append(Plot(f"risk_{limit.replace(' ', '_')}", limit.capitalize(), spec, half=True))
        note = (
            f"The share of runs in which a limit is broken at least once, with its {self.interval}."
            * bool(blocks)
        )
        if never:
            most = 100 * self.risks.loc[self.risks["limit"].isin(never), "high"].max()
            note += (
                f" No run broke the limit on {listed(never, 'or')}. "
                f"With {self.runs}, the chance could still be as high as {number(most, int(most < 10))} %."
            )
        return Section("Chance of breaking a limit", blocks, note.strip())

    def spread(self) -> Section:
        blocks: list[Plot | Table] = []
        for key in self.key_figures:
            rows, figure = self._by_case(self.statistics, "figure", key), figure_of(key)
            if (rows["p95"] > rows["p05"]).any():
                rows = rows.assign(mean=rows["p50"], low=rows["p05"], high=rows["p95"])
                hover = [self._estimate(key, row) for row in rows.itertuples()]
                spec = interval_plot(
                    rows, titled("In one run", figure.unit), hover, [True] * len(rows), zeroline=False
                )
                spec["data"][0]["marker"]["symbol"] = "diamond"
                blocks.append(Plot(f"spread_{key}", subject(figure), spec, half=True))
        note = "What a single run may give: the median, with a bar from the 5th to the 95th percentile."
        return Section("From run to run", blocks[:MOST_PLOTS], note if blocks else "")

    def _table(self, case: str) -> Table:
        keys = [key for key in self.figures if key not in SECTIONS["Checks"] or key == "failed_steps"]
        changes = {row.figure: row for row in self._of(self.differences, case).itertuples()}
        headings = ["Figure", "Runs", "Mean", self.interval, "5th to 95th percentile"]
        headings += ["Change", self.interval] * bool(changes)
        rows = []
        for row in self._by_figure(self.statistics, case, keys):
            figure = figure_of(row.figure)
            decimals = decimals_of(figure, row)
            cells = [
                titled(figure.label, figure.unit),
                f"{row.runs:,}",
                number(row.mean, decimals),
                span(row, decimals),
            ]
            cells.append(span(row._replace(low=row.p05, high=row.p95), decimals))
            if difference := changes.get(row.figure):
                decimals = decimals_of(figure, difference)
                cells += [number(difference.mean, decimals, "+"), span(difference, decimals, "+")]
            rows.append(cells + [""] * (len(headings) - len(cells)))
        title = f"{case} (the base)" if self.others and case == self.base else case
        return Table(
            title, headings, rows, [False] + [True] * (len(headings) - 1), folded=len(self.cases) > 2
        )

    def tables(self) -> Section:
        tables: list[Plot | Table] = [table for case in self.shown if (table := self._table(case)).rows]
        note = (
            "A bound is unknown where the runs cannot give it, as when they all agree: a rarer run might not."
        )
        return Section("All figures", tables, note if tables else "")

    def failures(self) -> Section:
        if not self.saved.rows("failures"):
            return Section("Failed runs", [])
        failures = self.saved.table("failures")
        table = frame_table(self.saved, counted(len(failures), "run"), failures)
        return Section(
            "Failed runs", [table], "The means leave these out; the intervals of the chances allow for them."
        )

    def facts(self) -> list[str]:
        facts = [f"{self.runs} of each of {len(self.cases):,} cases" if self.others else self.runs]
        steps = self.statistics.loc[self.statistics["figure"] == "steps", "mean"]
        if (steps == self.saved.calendar.steps).all() and not any(
            key.startswith("time") for key in self.saved.info["varied"]
        ):
            facts += period(self.saved.calendar)[:2]
        return [*facts, f"intervals at {100 * self.saved.info['confidence']:g} % confidence"]


def study_page(saved: Saved) -> Page:
    study = _StudyPage(saved)
    sections = [study.changes(), study.odds(), study.spread(), study.failures(), study.tables()]
    cards = [] if study.others else study.cards()
    return Page("Study", study.headline(), sections, study.facts(), cards, study.findings())
