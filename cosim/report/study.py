"""The page of a study."""

from cosim.core.words import counted, joined
from cosim.report.comparison import Comparison
from cosim.report.content import Page, Plot, Section, Table
from cosim.report.estimates import (
    Row,
    chance,
    chance_span,
    decimals_of,
    interval_plot,
    is_clear,
    span,
    subject,
    unit_of_change,
)
from cosim.report.saved import Saved
from cosim.report.study_answer import cards, findings, headline
from cosim.report.tables import frame_table
from cosim.report.wording import figure_of, number, period, titled
from cosim.results.figures import SECTIONS

MOST_PLOTS = 8


def _changes(study: Comparison) -> Section:
    blocks: list[Plot | Table] = []
    for key in study.key_figures:
        rows, figure = study.by_case(study.differences, "figure", key), figure_of(key)
        if any(row.mean and not study.slight(row) for row in rows.itertuples()):
            hover = [_estimate(key, row, "+") for row in rows.itertuples()]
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
        f"Each case less {study.base}, run by run with the same random numbers. A dot is the mean "
        f"change, and a bar its {study.interval}, where that is known. The dot is filled if the interval "
        "leaves out zero. Each interval stands alone, so among many a few will do that by chance."
    )
    return Section("What changes", blocks[:MOST_PLOTS], note if blocks else "")


def _estimate(key: str, row: Row, sign: str = "") -> str:
    decimals = decimals_of(figure_of(key), row)
    return f"{number(row.mean, decimals, sign)} ({span(row, decimals, sign)})"


def _odds(study: Comparison) -> Section:
    blocks: list[Plot | Table] = []
    never = []
    for limit in study.risks["limit"].unique():
        rows = study.by_case(study.risks, "limit", limit)
        if not study.risks.loc[study.risks["limit"] == limit, "mean"].any():
            never.append(limit)
        elif len(rows):
            hover = [f"{chance(row)} ({chance_span(row)})" for row in rows.itertuples()]
            rows[["mean", "low", "high"]] *= 100
            spec = interval_plot(rows, "Runs that break it (%)", hover, [True] * len(rows), range=[-2, 102])
            blocks.append(Plot(f"risk_{limit.replace(' ', '_')}", limit.capitalize(), spec, half=True))
    note = f"The share of runs in which a limit is broken at least once, with its {study.interval}." * bool(
        blocks
    )
    if never:
        most = 100 * study.risks.loc[study.risks["limit"].isin(never), "high"].max()
        note += (
            f" No run broke the limit on {joined(never, 'or')}. "
            f"With {study.runs}, the chance could still be as high as {number(most, int(most < 10))} %."
        )
    return Section("Chance of breaking a limit", blocks, note.strip())


def _spread(study: Comparison) -> Section:
    blocks: list[Plot | Table] = []
    for key in study.key_figures:
        rows, figure = study.by_case(study.statistics, "figure", key), figure_of(key)
        if (rows["p95"] > rows["p05"]).any():
            rows = rows.assign(mean=rows["p50"], low=rows["p05"], high=rows["p95"])
            hover = [_estimate(key, row) for row in rows.itertuples()]
            spec = interval_plot(
                rows, titled("In one run", figure.unit), hover, [True] * len(rows), zeroline=False
            )
            spec["data"][0]["marker"]["symbol"] = "diamond"
            blocks.append(Plot(f"spread_{key}", subject(figure), spec, half=True))
    note = "What a single run may give: the median, with a bar from the 5th to the 95th percentile."
    return Section("From run to run", blocks[:MOST_PLOTS], note if blocks else "")


def _table(study: Comparison, case: str) -> Table:
    keys = [key for key in study.figures if key not in SECTIONS["Checks"] or key == "failed_steps"]
    changes = {row.figure: row for row in study.of(study.differences, case).itertuples()}
    headings = ["Figure", "Runs", "Mean", study.interval, "5th to 95th percentile"]
    headings += ["Change", study.interval] * bool(changes)
    rows = []
    for row in study.by_figure(study.statistics, case, keys):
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
    title = f"{case} (the base)" if study.others and case == study.base else case
    return Table(title, headings, rows, [False] + [True] * (len(headings) - 1), folded=len(study.cases) > 2)


def _tables(study: Comparison) -> Section:
    tables: list[Plot | Table] = [table for case in study.shown if (table := _table(study, case)).rows]
    note = "A bound is unknown where the runs cannot give it, as when they all agree: a rarer run might not."
    return Section("All figures", tables, note if tables else "")


def _failures(study: Comparison) -> Section:
    if not study.saved.rows("failures"):
        return Section("Failed runs", [])
    failures = study.saved.table("failures")
    table = frame_table(study.saved, counted(len(failures), "run"), failures)
    return Section(
        "Failed runs", [table], "The means leave these out; the intervals of the chances allow for them."
    )


def _facts(study: Comparison) -> list[str]:
    facts = [f"{study.runs} of each of {len(study.cases):,} cases" if study.others else study.runs]
    steps = study.statistics.loc[study.statistics["figure"] == "steps", "mean"]
    if (steps == study.saved.calendar.steps).all() and not any(
        key.startswith("time") for key in study.saved.info["varied"]
    ):
        facts += period(study.saved.calendar)[:2]
    return [*facts, f"intervals at {100 * study.saved.info['confidence']:g} % confidence"]


def study_page(saved: Saved) -> Page:
    study = Comparison(saved)
    sections = [section(study) for section in (_changes, _odds, _spread, _failures, _tables)]
    key_figures = [] if study.others else cards(study)
    return Page("Study", headline(study), sections, _facts(study), key_figures, findings(study))
