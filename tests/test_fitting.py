import json
import math
import re

import numpy as np
import pytest

from fitting import habits, tools, trips
from fitting.__main__ import FITS, PACKAGE, main

NUMBER = re.compile(r"-?\d*\.?\d+")


def test_the_scripts_reproduce_the_shipped_files(reference_data, tmp_path):
    """To the files' rounding, whose last place may differ between machines."""
    main([str(reference_data / "data"), "--out", str(tmp_path)])
    for name in FITS:
        found, shipped = ((folder / name).read_text() for folder in (tmp_path, PACKAGE))
        assert NUMBER.sub("", found) == NUMBER.sub("", shipped), name
        numbers = [np.array(NUMBER.findall(text), dtype=float) for text in (found, shipped)]
        np.testing.assert_allclose(*numbers, rtol=0, atol=2.1e-4, err_msg=name)


def test_a_folder_without_the_data_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path), "--out", str(tmp_path)])
    assert "cluster_weights.csv" in capsys.readouterr().err


def test_miles_keep_the_weighted_mean_and_median(tmp_path):
    """By hand: weights 1, 2, 1 on 10, 20 and 70 miles give a median of 20 and a mean of 30."""
    (tmp_path / "vehicles").mkdir()
    (tmp_path / "vehicles" / "nhts_tennessee_vehicle_days.csv").write_text(
        "miles,household_weight\n70,1\n10,1\n20,2\n"
    )
    fit = json.loads(trips.fit(tmp_path))
    assert math.exp(fit["log_mean"]) == pytest.approx(20, rel=1e-3)
    assert math.exp(fit["log_mean"] + fit["log_sd"] ** 2 / 2) == pytest.approx(30, rel=1e-3)


def test_shorter_slots_keep_time_use_and_episodes():
    """By hand: a chance of leaving of 0.3 in 15 minutes is one of 0.2 in ten, at the same occupancy."""
    flows = np.zeros((96, 8, 8))
    flows[:, :2, :2] = [[0.675, 0.075], [0.075, 0.175]]
    np.testing.assert_allclose(habits.hourly_matrices(flows)[12, :2, :2], [[14 / 15, 1 / 15], [0.2, 0.8]])


def test_autoregression_of_geometric_correlations():
    """In closed form: correlations of 0.6^k are a first-order process with shocks of 0.8."""
    fit = tools.autoregression(0.6 ** np.arange(1, 4))
    np.testing.assert_allclose([*fit["lags"], fit["shock_sd"]], [0.6, 0, 0, 0.8], atol=1e-12)
