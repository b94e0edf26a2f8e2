"""A policy that charges when energy is cheap and discharges when it is dear.

[batteries.community]
policy = "price_threshold.py:PriceThreshold"
buy_below_per_mwh = 20
"""

import numpy as np

import cosim


class ThresholdSettings(cosim.Settings):
    buy_below_per_mwh: float = 20
    sell_above_per_mwh: float = 50


class PriceThreshold(cosim.Policy):
    Settings = ThresholdSettings

    def request_kw(self, seen: cosim.Observation) -> np.ndarray:
        buying = seen.price_per_mwh < self.settings.buy_below_per_mwh
        selling = seen.price_per_mwh > self.settings.sell_above_per_mwh
        # The batteries keep to their own limits; the transformer's are the policy's to respect.
        return np.clip(seen.power_kw * (buying - selling), -seen.export_limit_kw, seen.import_limit_kw)
