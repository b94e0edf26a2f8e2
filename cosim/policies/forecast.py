"""What a planner expects of prices and loads: built from the past, or, when labelled so, the truth."""

import datetime as dt
from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.calendar import Calendar
from cosim.core.jit import kernel
from cosim.inputs.prices import Prices

# Rows of the signals that are measured for each battery.
SITE, IMPORT_LIMIT, EXPORT_LIMIT = range(3)

PUBLICATION_HOUR = 14
"""Local hour from which tomorrow's day-ahead prices are known (assumption; PJM posts at 13:30)."""
REMEMBERED_DAYS = 7
NEWEST_DAY_WEIGHT = 0.3


@kernel
def _expected_prices(
    real_time: Floats, day_ahead: Floats, published: int, now: int, edges: Ints, period: int, day: int
) -> Floats:
    means = np.empty(edges.size - 1)
    for column in range(means.size):
        total = 0.0
        for step in range(now + edges[column], now + edges[column + 1]):
            if step < now - now % period + period:
                total += real_time[now]
            elif step < published:
                total += day_ahead[step]
            elif published > 0:
                total += day_ahead[max(step - ((step - published) // day + 1) * day, 0)]
            else:
                latest = step - (step - now + day - 1) // day * day
                days = min(latest // day + 1, REMEMBERED_DAYS)
                if days <= 0:
                    total += real_time[now]
                for back in range(days):
                    total += real_time[latest - back * day] / days
        means[column] = total / (edges[column + 1] - edges[column])
    return means


@kernel
def _period_means(ring: Floats, now: int, edges: Ints) -> Floats:
    slots, batteries = ring.shape
    means = np.empty((batteries, edges.size - 1))
    total = np.empty(batteries)
    slot = (now + edges[0]) % slots
    for column in range(edges.size - 1):
        total[:] = 0.0
        steps = edges[column + 1] - edges[column]
        for _ in range(steps):
            for battery in range(batteries):
                total[battery] += ring[slot, battery]
            slot = slot + 1 if slot + 1 < slots else 0
        for battery in range(batteries):
            means[battery, column] = total[battery] / steps
    return means


@kernel
def _remember(ring: Floats, days_seen: Ints, now: int, signals: Floats) -> None:
    slot = now % days_seen.size
    days_seen[slot] += 1
    weight = max(1.0 / days_seen[slot], NEWEST_DAY_WEIGHT)
    for signal in range(signals.shape[0]):
        for battery in range(signals.shape[1]):
            value = signals[signal, battery]
            if weight < 1.0:
                value = weight * value + (1.0 - weight) * ring[signal, slot, battery]
            ring[signal, slot, battery] = value


class PriceOutlook:
    """The present price, then the published day-ahead prices, then the last published day again.

    With no day-ahead series, a time of day is expected to cost its mean over the past week.
    """

    def __init__(self, calendar: Calendar, prices: Prices) -> None:
        self._calendar = calendar
        self._prices = prices
        self._period_steps = prices.period_minutes // calendar.step_minutes
        self._day_steps = 1440 // calendar.step_minutes
        day_ahead = prices.day_ahead_per_mwh
        self._day_ahead = np.empty(0) if day_ahead is None else day_ahead
        self._published = 0
        self._next_publication = 0

    def _step_at(self, date: dt.date, hour: int) -> int:
        local = dt.datetime.combine(date, dt.time(hour), ZoneInfo(self._calendar.zone))
        return (local - self._calendar.start_utc) // dt.timedelta(minutes=self._calendar.step_minutes)

    def per_mwh(self, now: int, edges: Ints) -> Floats:
        """Mean expected price between consecutive `edges`, which count steps from `now`."""
        if now >= self._next_publication:
            time = self._calendar.local_time(now)
            last_known = time.date() + dt.timedelta(days=time.hour >= PUBLICATION_HOUR)
            self._published = min(self._step_at(last_known + dt.timedelta(days=1), 0), self._day_ahead.size)
            self._next_publication = self._step_at(last_known, PUBLICATION_HOUR)
        return _expected_prices(
            self._prices.real_time_per_mwh,
            self._day_ahead,
            self._published,
            now,
            edges,
            self._period_steps,
            self._day_steps,
        )


class Forecast:
    """Expectations for one group of batteries, from what has been measured so far.

    Loads are expected to follow their recent days, the newest weighing most. Each method takes
    `edges`, rising step counts from the present, and gives the mean between consecutive edges.
    """

    def __init__(self, calendar: Calendar, prices: Prices, known_steps: int, signals: Floats) -> None:
        self.price_period_steps = prices.period_minutes // calendar.step_minutes
        """How often the price can change."""
        self.known_steps = known_steps
        """The step at which the inputs end."""
        self._prices = prices
        self._outlook = PriceOutlook(calendar, prices)
        self._signals = signals
        self._now = 0
        self._days_seen = np.zeros(1440 // calendar.step_minutes, dtype=np.int64)
        self._ring: Floats | None = None

    def measure(self, step: int) -> None:
        """Take in the signals of `step`, which becomes the present."""
        self._now = step
        if self._ring is None:
            self._ring = np.repeat(self._signals[:, None, :], self._days_seen.size, axis=1)
        _remember(self._ring, self._days_seen, step, self._signals)

    def price_now_per_mwh(self, step: int) -> float:
        return float(self._prices.real_time_per_mwh[min(step, self._now)])

    def prices_per_mwh(self, edges: Ints) -> Floats:
        """Prices, one a period."""
        return self._outlook.per_mwh(self._now, edges)

    def site_kw(self, edges: Ints) -> Floats:
        """Net load behind each battery, as [batteries, periods]."""
        return self._means(SITE, edges)

    def import_limit_kw(self, edges: Ints) -> Floats:
        """Room to charge under each battery's transformer, as [batteries, periods]."""
        return self._means(IMPORT_LIMIT, edges)

    def export_limit_kw(self, edges: Ints) -> Floats:
        """Room to discharge under each battery's transformer, as [batteries, periods]."""
        return self._means(EXPORT_LIMIT, edges)

    def _means(self, signal: int, edges: Ints) -> Floats:
        assert self._ring is not None
        return _period_means(self._ring[signal], self._now, edges)


class PerfectForecast(Forecast):
    """The realised future: a bound on what a policy can earn, not a way to run one.

    `foresee()` gives a function that returns the signals of each next step, from step 0.
    """

    def __init__(
        self,
        calendar: Calendar,
        prices: Prices,
        known_steps: int,
        signals: Floats,
        foresee: Callable[[], Callable[[], Floats]],
    ) -> None:
        super().__init__(calendar, prices, known_steps, signals)
        self._foresee = foresee
        self._next_signals: Callable[[], Floats] | None = None
        self._foreseen = 0
        self._lookahead_steps = calendar.lookahead_steps
        slots = min(calendar.lookahead_steps, known_steps) + 1
        self._ring = np.empty((signals.shape[0], slots, signals.shape[1]))

    def measure(self, step: int) -> None:
        self._now = step

    def prices_per_mwh(self, edges: Ints) -> Floats:
        self._check_reach(edges)
        return _period_means(self._prices.real_time_per_mwh[:, None], self._now, edges)[0]

    def _check_reach(self, edges: Ints) -> None:
        most = min(self._lookahead_steps, self.known_steps - self._now)
        if edges[-1] > most:
            raise ValueError(f"a perfect forecast reaches {most} steps from here, not {edges[-1]}")

    def _means(self, signal: int, edges: Ints) -> Floats:
        assert self._ring is not None
        self._check_reach(edges)
        self._next_signals = self._next_signals or self._foresee()
        while self._foreseen < self._now + edges[-1]:
            self._ring[:, self._foreseen % self._ring.shape[1]] = self._next_signals()
            self._foreseen += 1
        return super()._means(signal, edges)
