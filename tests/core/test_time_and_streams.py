import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

from cosim.core.calendar import Calendar, known_zone
from cosim.core.clock import Clock
from cosim.core.random import Streams, normal, uniform


@pytest.mark.parametrize(
    ("start", "days", "hours"),
    [("2024-01-01", 366, 8784), ("2023-01-01", 365, 8760), ("2024-03-10", 1, 23), ("2024-11-03", 1, 25)],
)
def test_days_are_those_of_the_real_calendar(start, days, hours):
    calendar = Calendar(dt.date.fromisoformat(start), days, 60)
    assert calendar.steps == hours
    assert calendar.local_time(calendar.steps).time() == dt.time()


def test_a_calendar_year_is_one_year_leap_or_not():
    assert Calendar(dt.date(2024, 1, 1), 366).years == 1
    assert Calendar(dt.date(2023, 1, 1), 365 + 366).years == 2


def test_a_step_comes_after_every_event_of_its_instant():
    log = []
    clock = Clock(Calendar(dt.date(2024, 1, 1), 1), 3, lambda: log.append(("step", clock.env.now)))

    def late(env):
        yield env.timeout(5)
        yield env.timeout(5)  # Queued after the step at minute 10 was.
        yield env.timeout(0)
        log.append(("event", env.now))

    clock.env.process(late(clock.env))
    clock.run_to(99)
    assert log == [("step", 0), ("event", 10), ("step", 10), ("step", 20)]


def test_uniform_is_splitmix64():
    """The first outputs of Vigna's reference code for the seed 1234567, to 53 bits."""
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [uniform(np.uint64(1234567), n) for n in range(3)] == [(bits >> 11) / 2**53 for bits in expected]


def test_draws_follow_their_distributions():
    """Kolmogorov-Smirnov against SciPy, along a stream and across streams."""
    streams = Streams(1)
    key = np.uint64(streams.key("a", "b"))
    assert stats.kstest([normal(key, n) for n in range(5000)], "norm").pvalue > 0.01
    assert stats.kstest(streams.uniforms(map(str, range(5000)), "b"), "uniform").pvalue > 0.01


def test_every_part_of_a_key_matters():
    keys = [Streams(1, 0).key("a", "bc"), Streams(2, 0).key("a", "bc"), Streams(1, 1).key("a", "bc")]
    keys += [Streams(1, 0).key("ab", "c"), Streams(1, 0).key("a", "b")]
    assert len(set(keys)) == 5


def test_a_zone_may_be_written_in_any_case():
    assert [known_zone(name).lower() for name in ("utc", "europe/PARIS")] == ["utc", "europe/paris"]
    assert ZoneInfo(known_zone("america/new_york")).utcoffset(dt.datetime(2024, 1, 1)).seconds == 19 * 3600
