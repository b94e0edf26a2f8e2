"""What an interruption costs a customer.

The costs are those of Sullivan, Schellenberg and Blundell, "Updated Value of Service Reliability
Estimates for Electric Utility Customers in the United States" (LBNL-6941E), in 2013 dollars.
"""

from functools import cache
from typing import Literal

import numpy as np

from cosim.core.arrays import Floats

Customer = Literal["residential", "small_commercial", "large_commercial"]

SURVEY_MINUTES = (0.0, 30.0, 60.0, 240.0, 480.0, 960.0)
"""The first is a momentary interruption."""
SURVEY_COSTS: dict[Customer, tuple[float, ...]] = {
    "residential": (3.9, 4.5, 5.1, 9.5, 17.2, 32.4),
    "small_commercial": (412, 520, 647, 1880, 4690, 9055),
    "large_commercial": (12952, 15241, 17804, 39458, 84083, 165482),
}
SMALL_COMMERCIAL_KWH = 50_000
"""The yearly use below which the survey calls a business small."""


@cache
def damage_coefficients(customer: Customer) -> Floats:
    """(a, b, c) of cost = exp(a + b t + c t^2), t in minutes: least squares on the survey's logarithms."""
    return np.polynomial.polynomial.polyfit(SURVEY_MINUTES, np.log(SURVEY_COSTS[customer]), 2)


def interruption_cost(customer: Customer, minutes: Floats) -> Floats:
    """Dollars for one interruption of each length; none for a length of zero.

    This is the customer damage function (14) of Gantz, Amin and Giacomoni. Its exponent turns down, so
    past the survey's 16 hours the cost goes on rising at the survey's last slope instead (an assumption).
    """
    minutes = np.asarray(minutes, dtype=np.float64)
    a, b, c = damage_coefficients(customer)
    surveyed = np.clip(minutes, 0.0, min(SURVEY_MINUTES[-1], -b / (2 * c) if c < 0 else np.inf))
    slope = np.diff(SURVEY_COSTS[customer])[-1] / np.diff(SURVEY_MINUTES)[-1]
    cost = np.exp(a + b * surveyed + c * surveyed**2) + slope * np.maximum(minutes - SURVEY_MINUTES[-1], 0.0)
    return np.where(minutes > 0, cost, 0.0)
