"""An analysis's charts and tables."""

import html

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.report.analysis import analysis_page
from cosim.report.content import Table
from cosim.report.saved import Saved
from cosim.results.analysis import Chart


@pytest.fixture(scope="module")
def figures(analysis):
    return cosim.figures(analysis)


def test_figures_that_do_not_apply_are_left_out(analysis):
    assert [card[:3] for card in analysis_page(Saved(analysis)).cards] == [
        ("Net present value", "1,234.5", "$")
    ]


def test_a_line_has_a_trace_for_each_group_and_a_band_where_it_is_known(analysis, figures, names):
    low, high, line = figures["line"].data[-3:]
    rows = analysis.data.tail(3)
    assert html.unescape(line.name) == names[-1] and line.y == pytest.approx(rows.value.tolist())
    assert low.x == high.x == (10, 20) and high.y == pytest.approx(rows.high.tolist()[:2])


def test_times_are_local_and_credits_stack_below_zero(figures):
    assert figures["steps"].data[0].x[0] == "2024-01-01T09:00"
    assert figures["steps"].data[0].line.shape == "hv"
    assert figures["stacked"].layout.barmode == "relative"


def test_each_cell_of_a_surface_is_at_its_own_place(analysis, figures):
    (surface,) = figures["surface"].data
    names = [html.unescape(name.replace("<br>", " ")) for name in figures["surface"].layout.yaxis.ticktext]
    for row in analysis.data.itertuples():
        assert surface.z[names.index(row.name)][surface.x.index(row.size_kwh)] == pytest.approx(row.value)


def test_a_long_table_is_thinned_without_losing_a_spike_and_says_what_is_cut(analyse):
    table = pd.DataFrame({"x": np.arange(100_000), "y": np.random.default_rng(1).random(100_000)})
    table.loc[[777, 54_321, 9], "y"] = [-5, 9, np.inf]
    table["name"] = table.x.astype(str)
    charts = [Chart("same", "data", kind, x, ["y"], "", "") for kind, x in (("line", "x"), ("bar", "name"))]
    page = analysis_page(Saved(analyse(table, *charts)))
    line, bars = page.plots
    assert len(y := line.spec["data"][0]["y"]) <= 2000 and {-5, 9} <= set(y)
    assert bars.key != line.key and bars.note == "The first 150 of 100,000 are drawn."
    assert page.sections[1].blocks[0].note == "The first 100 of 100,000 rows."


def test_an_empty_table_gives_a_page_without_plots(analyse):
    result = analyse(pd.DataFrame({"x": [], "y": []}), Chart("none", "data", "line", "x", ["y"], "", ""))
    assert cosim.figures(result) == {}
    assert cosim.write_report(result).stat().st_size < 50_000


@pytest.mark.parametrize("columns", [1, 2, 9, 10, 17, 18, 40])
def test_a_wide_table_is_split_to_fit_on_paper(columns):
    pieces = Table("", [], [], [True] * columns).pieces
    assert all(piece[0] == 0 and len(piece) <= 9 for piece in pieces)
    assert [column for piece in pieces for column in piece[1:]] == list(range(1, columns))
