"""The time value of money. Rates are yearly fractions, and years count from the investment."""

import math

import numpy as np
from numpy.typing import ArrayLike


def net_present_value(amounts: ArrayLike, rate: float, years: ArrayLike | None = None) -> float:
    """What `amounts` are worth today. They fall due at `years`, or else at years 0, 1, 2 and so on."""
    amounts = np.atleast_1d(np.asarray(amounts, dtype=np.float64))
    due = np.arange(amounts.size) if years is None else np.asarray(years, dtype=np.float64)
    return float(np.sum(amounts * (1.0 + rate) ** -due))


def annuity_factor(rate: float, years: float) -> float:
    """The present value of 1 at the end of each year. A cost divided by it is the equal yearly payment."""
    return float(years) if rate == 0 else -math.expm1(-years * math.log1p(rate)) / rate


def payback_years(cost: float, yearly_income: float, rate: float = 0.0) -> float:
    """How long a steady income, discounted at `rate`, takes to repay `cost`; inf if it never does."""
    if cost <= 0:
        return 0.0
    if yearly_income <= max(cost * rate, 0.0):
        return math.inf
    simple = cost / yearly_income
    return simple if rate == 0 else -math.log1p(-simple * rate) / math.log1p(rate)
