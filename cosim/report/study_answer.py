"""The top of a study's page: what changes and how sure that is, in words."""

import math
from collections import defaultdict

from cosim.core.words import counted, joined
from cosim.report.answer import MOST_CARDS
from cosim.report.comparison import MOST_CASES, Comparison
from cosim.report.content import Card, Finding
from cosim.report.estimates import (
    chance,
    chance_span,
    change,
    decimals_of,
    is_clear,
    is_unbounded,
    span,
    subject,
)
from cosim.report.wording import figure_of, number

MOST_CASES_IN_WORDS = 6


def _lower(label: str) -> str:
    return label if label[:2].isupper() else label[:1].lower() + label[1:]


def _lone_headline(study: Comparison) -> str:
    (peak,) = study.by_figure(study.statistics, study.base, ["peak_kw"])
    decimals = decimals_of(figure_of("peak_kw"), peak)
    sure = "" if is_unbounded(peak) else f" ({study.interval} {span(peak, decimals)})"
    risks = [row.limit for row in study.risks.itertuples() if row.mean]
    broken = f"Runs break the limit on {joined(risks)}." if risks else "No run breaks a limit."
    return f"Import peaks at {number(peak.mean, decimals)} kW on average{sure}. {broken}"


def headline(study: Comparison) -> str:
    if study.statistics.empty:
        return "Every run failed, so there is nothing to compare."
    if not study.others:
        return _lone_headline(study)
    if study.differences.empty:
        return "No run finished in both the base and another case, so there is nothing to compare."
    rows = list(study.differences.itertuples())
    # First a change that is beyond chance; failing that, one that every run agrees on.
    for shows in (is_clear, lambda row: is_unbounded(row) and row.mean and row.runs > 1):
        for key in study.key_figures:
            if found := [row for row in rows if row.figure == key and shows(row) and not study.slight(row)]:
                row = max(found, key=lambda row: abs(row.mean))
                words = _lower(change(figure_of(key), row, study.base_means[key], study.interval))
                return f"With {row.case} in place of {study.base}, {words}"
    if not study.differences["mean"].any():
        return f"No case differs from {study.base} in any run."
    return f"With {study.runs} of each case, no key figure shows a clear change from {study.base}."


def cards(study: Comparison) -> list[Card]:
    made = []
    for row in study.by_figure(study.statistics, study.base, study.key_figures)[:MOST_CARDS]:
        figure = figure_of(row.figure)
        decimals = decimals_of(figure, row)
        sure = f"{study.interval}: {span(row, decimals)}"
        if row.runs > 1 and math.isnan(row.high):
            sure = "the same in every run"
        made.append(Card(figure.label, number(row.mean, decimals), figure.unit, sure))
    return made


def _risk_statements(study: Comparison, case: str) -> list[str]:
    before = {row.limit: row for row in study.of(study.risks, study.base).itertuples()}
    statements = []
    for row in study.of(study.risks, case).itertuples():
        base = before.get(row.limit)
        if row.mean or (base and base.mean):
            event = (
                "Demand goes unserved"
                if row.limit == "unserved energy"
                else f"The {row.limit} limit is broken"
            )
            against = f", against {chance(base)} in the base" if base and case != study.base else ""
            statements.append(f"{event} in {chance(row)} of runs (interval {chance_span(row)}){against}.")
    return statements


def _finding(study: Comparison, case: str) -> Finding:
    statements, lists = [], defaultdict(list)
    for row in study.by_figure(study.differences, case, study.key_figures):
        figure = figure_of(row.figure)
        if study.slight(row):
            lists["Next to no change"].append(_lower(subject(figure)))
        elif is_clear(row) or (is_unbounded(row) and row.mean):
            statements.append(change(figure, row, study.base_means[row.figure]))
        else:
            verdict = "No change in any run" if is_unbounded(row) else "Too uncertain to call"
            lists[verdict].append(_lower(subject(figure)))
    statements += [f"{verdict}: {joined(names)}." for verdict, names in lists.items()]
    statements = statements or ["No run finished in both this case and the base."]
    return Finding(f"{case}, against {study.base}", statements + _risk_statements(study, case))


def findings(study: Comparison) -> list[Finding]:
    if not study.others:
        statements = _risk_statements(study, study.base)
        return [Finding("Limits broken", statements, alert=True)] if statements else []
    found = [_finding(study, case) for case in study.others[:MOST_CASES_IN_WORDS]]
    if more := len(study.others) - len(found):
        where = "The plots and tables below have them."
        if len(study.cases) > MOST_CASES:
            where = f"This page has the first {MOST_CASES} cases; the saved tables have them all."
        found.append(Finding(counted(more, "more case"), [where]))
    return found
