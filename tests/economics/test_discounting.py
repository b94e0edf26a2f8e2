import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.economics.discounting import annuity_factor, net_present_value, payback_years


def test_present_values_match_hand_arithmetic():
    assert net_present_value([-100, 110, 121], 0.1) == pytest.approx(100)
    assert net_present_value([110], 0.21, years=[0.5]) == pytest.approx(100)
    assert net_present_value([], 0.07) == 0


@given(st.floats(0, 0.5), st.integers(1, 50))
def test_annuity_is_the_sum_of_its_payments(rate, years):
    if not 0 < rate < 1e-300:
        assert annuity_factor(rate, years) == pytest.approx(net_present_value([0] + [1] * years, rate))


@pytest.mark.parametrize("rate", [0, 0.03, 0.07])
def test_payback_inverts_the_annuity(rate):
    assert payback_years(40 * annuity_factor(rate, 12.5), 40, rate) == pytest.approx(12.5)


def test_payback_that_never_comes():
    assert payback_years(100, 5, 0.07) == payback_years(100, 0) == payback_years(100, -1) == math.inf
    assert payback_years(0, -1) == 0
