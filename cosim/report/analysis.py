"""The page of an analysis, which says for itself what is worth showing."""

from cosim.report.charts import draw
from cosim.report.content import Card, Page, Plot, Section, Table
from cosim.report.saved import Saved
from cosim.report.tables import frame_table
from cosim.report.wording import label_and_unit, number
from cosim.results.analysis import Chart
from cosim.results.figures import Figure, worth_showing


def analysis_page(saved: Saved) -> Page:
    info, summary = saved.info, saved.result.summary
    cards = []
    for key, fields in info["figures"].items():
        figure, value = Figure(**fields), summary.get(key)
        if isinstance(value, str):
            cards.append(Card(figure.label, value, figure.unit))
        elif value is not None and worth_showing(figure, value):
            cards.append(Card(figure.label, number(value, figure.decimals), figure.unit))
    charts: dict[str, Plot | Table] = {}
    for order, fields in enumerate(info["charts"], 1):
        chart = Chart(**fields)
        key = f"{chart.title} ({order})" if chart.title in charts else chart.title
        if saved.rows(chart.table):
            charts[key] = draw(saved, key, chart, saved.table(chart.table))
    tables: list[Plot | Table] = [
        frame_table(saved, title, saved.table(name))
        for name, title in info["shown"].items()
        if saved.rows(name)
    ]
    sections = [Section("Charts", list(charts.values())), Section("Tables", tables)]
    return Page(f"{label_and_unit(info['kind'])[0]} analysis", info["headline"], sections, cards=cards)
