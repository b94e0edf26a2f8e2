"""A lognormal for the miles that a vehicle covers on a day when it is driven."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from fitting.tools import to_json

# The lognormal's tail is unbounded; days beyond this share of the survey's are cut back to it.
LONGEST_DAY_QUANTILE = 0.999


def fit(data: Path) -> str:
    """The text of trips.json."""
    days = pd.read_csv(data / "vehicles" / "nhts_tennessee_vehicle_days.csv").sort_values("miles")
    miles, weights = days.miles.to_numpy(), days.household_weight.to_numpy()
    median, longest = miles[np.searchsorted(weights.cumsum() / weights.sum(), [0.5, LONGEST_DAY_QUANTILE])]
    return to_json(
        {
            "source": "Fitted by fitting/trips.py to the weighted mean and median of Tennessee vehicle-days "
            "in the National Household Travel Survey (US Federal Highway Administration).",
            "log_mean": math.log(median),
            "log_sd": math.sqrt(2 * math.log(np.average(miles, weights=weights) / median)),
            "max_miles": longest,
        }
    )
