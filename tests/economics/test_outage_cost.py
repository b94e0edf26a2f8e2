import math

import numpy as np
import pytest

from cosim.economics.outage_cost import (
    SURVEY_COSTS,
    SURVEY_MINUTES,
    OutageDistribution,
    backup_value,
    interruption_cost,
    outage_distribution,
)


def test_table_iii_of_gantz():
    minutes, per_year = outage_distribution(1.3)
    assert per_year == pytest.approx([0.1325, 0.3025, 0.5042, 0.2816, 0.0749, 0.0043], abs=6e-5)
    assert per_year @ minutes / 1.3 == pytest.approx(54.8, abs=0.05)


@pytest.mark.parametrize("caidi_minutes", [1, 57, 140.98, 2000])
def test_the_adjusted_distribution_has_the_utility_s_indices(caidi_minutes):
    minutes, per_year = outage_distribution(2.0, caidi_minutes)
    assert (per_year.sum(), per_year @ minutes / 2) == pytest.approx((2.0, caidi_minutes))


@pytest.mark.parametrize("customer", SURVEY_COSTS)
def test_damage_follows_the_survey_and_never_falls(customer):
    fitted = interruption_cost(customer, np.array(SURVEY_MINUTES) + 1e-9)
    assert fitted == pytest.approx(SURVEY_COSTS[customer], rel=0.05)
    costs = interruption_cost(customer, np.arange(10_000.0))
    assert costs[0] == 0
    assert (np.diff(costs) >= 0).all()


def test_backup_shortens_outages():
    outages = OutageDistribution(np.array([30.0, 90.0]), np.array([2.0, 1.0]))
    cost_30, cost_60, cost_90 = interruption_cost("residential", np.array([30.0, 60.0, 90.0]))
    whole = 2 * cost_30 + cost_90 - cost_60
    assert backup_value(outages, "residential", 4, 2, math.inf) == pytest.approx(whole)
    assert backup_value(outages, "residential", 16, 2, 4) == pytest.approx(whole / 4)
    assert backup_value(outages, "residential", 4, 0, math.inf) == 0
