"""A study's words and plots say what its tables say, and no more."""

import json
import shutil
from math import nan

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.report.saved import Saved
from cosim.report.study import study_page


@pytest.fixture
def page_with(study, tmp_path):
    """The page of the study, were peak import its only difference, with these numbers in every case."""

    def make(mean, low, high):
        folder = shutil.copytree(study.folder, tmp_path / "copy")
        rows = study.differences.query("figure == 'peak_kw'").assign(mean=mean, low=low, high=high)
        rows.to_parquet(folder / "differences.parquet")
        return study_page(Saved(cosim.load(folder)))

    return make


def test_plots_hold_the_saved_intervals(study):
    figures = cosim.figures(study)
    drawn = {
        "difference_peak_kw": study.differences.query("figure == 'peak_kw'")[["mean", "low", "high"]],
        "spread_peak_kw": study.statistics.query("figure == 'peak_kw'")[["p50", "p05", "p95"]],
        "risk_unserved_energy": 100
        * study.risks.query("limit == 'unserved energy'")[["probability", "low", "high"]],
    }
    for name, rows in drawn.items():
        (dots,) = figures[name].data
        x = np.array(dots.x)
        ends = [x, x - dots.error_x.arrayminus, x + dots.error_x.array]
        np.testing.assert_allclose(np.transpose(ends), rows, rtol=1e-5, atol=1e-4)


def test_the_headline_names_the_case_that_moves_the_peak_most(study, names):
    assert f"With {names[3]} in place of base, peak import would rise" in study_page(Saved(study)).headline


@pytest.mark.parametrize(
    ("numbers", "words", "filled"),
    [
        ((-12.0, -15.0, -9.5), "(interval \N{MINUS SIGN}15.0 to \N{MINUS SIGN}9.5)", True),
        ((2.0, -1.0, 5.0), "Too uncertain to call: peak import.", False),
        ((2.0, nan, 5.0), "Too uncertain to call: peak import.", False),
        ((2.0, 1.0, nan), "(interval +1 to unknown)", True),
        ((2.0, nan, nan), "(the same in every run)", False),
        ((0.0, nan, nan), "No change in any run: peak import.", None),
        ((2e-4, 1e-4, 3e-4), "Next to no change: peak import.", None),
    ],
)
def test_a_change_is_claimed_only_as_far_as_its_interval_goes(page_with, numbers, words, filled):
    page = page_with(*numbers)
    assert words in page.findings[0].statements[0]
    assert ("would" in page.headline) == words.startswith("(")
    dots = [plot.spec["data"][0] for plot in page.plots if plot.key == "difference_peak_kw"]
    assert [each["marker"]["color"][0] != "white" for each in dots] == ([] if filled is None else [filled])
    json.dumps(dots, allow_nan=False)


def test_a_limit_that_never_broke_is_not_called_safe(scenario):
    page = study_page(Saved(cosim.study(scenario(days=1, households={}), runs=3, workers=1)))
    # The exact bound for none in three is 1 - 0.025 ** (1 / 3).
    assert "could still be as high as 71 %" in page.sections[1].note
    assert page.cards[0].label == "Peak import" and "95 % interval" in page.cards[0].detail


def test_failed_runs_are_listed_with_their_seeds(study, tmp_path):
    folder = shutil.copytree(study.folder, tmp_path / "copy")
    for name in ("statistics", "differences", "risks"):
        study.table(name).head(0).to_parquet(folder / f"{name}.parquet")
    failures = pd.DataFrame({"case": "base", "run": [0, 1], "seed": 7000, "error": "It broke."})
    failures.to_parquet(folder / "failures.parquet")
    page = study_page(Saved(cosim.load(folder)))
    (table,) = next(section.blocks for section in page.sections if section.title == "Failed runs")
    assert table.rows == [["base", "0", "7000", "It broke."], ["base", "1", "7000", "It broke."]]
    assert page.headline.startswith("Every run failed")
