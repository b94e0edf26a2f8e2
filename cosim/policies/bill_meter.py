"""The parts of the `bill` policy: what it remembers, and how it follows a plan."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.core.arrays import Floats
from cosim.economics.bill import Ledger
from cosim.economics.tariff import Tariff
from cosim.economics.tariff_timetable import Month, lay_out
from cosim.optimizers.bill import BillProblem, refill_price_per_kwh
from cosim.policies.base import Observation
from cosim.policies.bill_outlook import Outlook

_CLOSE_KW = 1e-6


class Meter:
    """One battery's memory: its meter's account, and the energy that it has moved this month."""

    def __init__(self, tariff: Tariff, seen: Observation, row: int, settings: Any) -> None:
        self.tariff, self._seen, self._row, self._settings = tariff, seen, row, settings
        self._ledger = Ledger(tariff)
        self._unbilled_kw: list[float] = []
        self._month_end = 0
        self._open_month()

    def _open_month(self) -> None:
        calendar, today = self._seen.calendar, self._seen.time.date()
        self._month = Month.of(calendar, today.year * 12 + today.month - 1)
        self._month_end = replace(calendar, days=(today - calendar.start).days + self._month.days).steps
        self._moved_kwh = 0.0

    def _gained_kwh(self, power_kw: float) -> float:
        seen, row = self._seen, self._row
        rate = seen.charge_efficiency[row] if power_kw > 0 else 1 / seen.discharge_efficiency[row]
        return float(power_kw * rate * seen.calendar.step_hours)

    def record(self, net_kw: float, battery_kw: float) -> None:
        """Take in the step before the present one."""
        self._unbilled_kw.append(net_kw)
        self._moved_kwh += abs(self._gained_kwh(battery_kw))
        if self._seen.step >= self._month_end:
            self._catch_up()
            self._open_month()

    def _catch_up(self) -> None:
        seen, count = self._seen, len(self._unbilled_kw)
        if count:
            timetable = lay_out(self.tariff, seen.calendar, seen.step - count, count)
            self._ledger.add(timetable, np.array(self._unbilled_kw))
            self._unbilled_kw.clear()

    def _allowance_kwh(self, month: Month, usable_kwh: float) -> float:
        """Equation (4): a cycle moves the usable energy twice."""
        cycles = self._settings.cycles_per_month
        if cycles is None:
            return math.inf
        moved_kwh = self._moved_kwh if month == self._month else 0.0
        return max(2 * usable_kwh * cycles * month.share - moved_kwh, 0.0)

    def within_cycles(self, request_kw: float, usable_kwh: float) -> float:
        moved_kwh, left_kwh = abs(self._gained_kwh(request_kw)), self._allowance_kwh(self._month, usable_kwh)
        return request_kw if moved_kwh <= left_kwh else request_kw * left_kwh / moved_kwh

    def problem(self, outlook: Outlook, usable_kwh: float) -> BillProblem:
        seen, row, timetable = self._seen, self._row, outlook.timetable
        self._catch_up()
        most_moved_kwh = []
        for month, steps, _ in timetable.months:
            # A plan for part of what is left of a month gets that part of what is left of its cycles.
            left = (
                self._month_end - seen.step
                if month == self._month
                else month.days * 24 / seen.calendar.step_hours
            )
            part = (steps.stop - steps.start) * outlook.period_steps / left
            whole = steps.stop < timetable.steps or outlook.ends_run
            most_moved_kwh.append(self._allowance_kwh(month, usable_kwh) * (1.0 if whole else min(part, 1.0)))
        terminal_value = self._settings.terminal_value
        if terminal_value is None:
            refill = refill_price_per_kwh(timetable, seen.charge_efficiency[row])
            terminal_value = 0.0 if outlook.ends_run else refill
        max_kwh = float(seen.max_kwh[row])
        min_kwh = min(float(seen.min_kwh[row]), max_kwh)
        return BillProblem(
            timetable=timetable,
            site_kw=outlook.site_kw(row),
            ledger=self._ledger.copy(timetable.tariff),
            initial_kwh=min(max(float(seen.energy_kwh[row]), min_kwh), max_kwh),
            min_kwh=min_kwh,
            max_kwh=max_kwh,
            power_kw=float(seen.power_kw[row]),
            charge_efficiency=float(seen.charge_efficiency[row]),
            discharge_efficiency=float(seen.discharge_efficiency[row]),
            most_moved_kwh=np.array(most_moved_kwh),
            terminal_value_per_kwh=float(terminal_value),
            # What is still in store can meet a peak that the forecast missed.
            stay_full=bool(self.tariff.demand) and self._settings.forecast != "perfect",
        )


class Course:
    """A plan, and the caps on net power that it implies."""

    def __init__(self, problem: BillProblem, power_kw: Floats, first: int, period_steps: int) -> None:
        timetable = problem.timetable
        self._first, self._period_steps = first, period_steps
        self.end = first + timetable.steps * period_steps
        self.surprised = False
        """Whether the load has differed from what was planned for."""
        self._power_kw, self._net_kw = power_kw, problem.site_kw + power_kw
        self._energy_kwh = problem.initial_kwh + np.append(0.0, np.cumsum(problem.gained_kwh(power_kw)))
        self._exports_pay_less = timetable.sell_per_kwh < timetable.buy_per_kwh
        self._caps_kw = np.full(timetable.steps, np.inf)
        averages_kw = timetable.averaging @ self._net_kw
        for month, steps, windows in timetable.months:
            for charge, paid_kw in enumerate(problem.ledger.paid_for_kw(month)[:, 0]):
                peak_kw = averages_kw[windows][timetable.counted[charge, windows]].max(initial=paid_kw)
                caps_kw = np.where(timetable.capped[charge, steps], peak_kw, np.inf)
                self._caps_kw[steps] = np.minimum(self._caps_kw[steps], caps_kw)

    def _period(self, step: int) -> int:
        return (step - self._first) // self._period_steps

    def energy_kwh(self, step: int) -> float:
        """As planned for the start of `step`."""
        return float(self._energy_kwh[self._period(step)])

    def cap_kw(self, step: int) -> float:
        return float(self._caps_kw[self._period(step)])

    def follow(self, step: int, site_kw: float) -> float:
        """The planned power, bent so that the measured load neither passes the cap nor wastes energy."""
        period = self._period(step)
        power_kw, net_kw = float(self._power_kw[period]), float(self._net_kw[period])
        if abs(site_kw + power_kw - net_kw) <= _CLOSE_KW:
            return power_kw
        self.surprised = True
        cap_kw = max(self.cap_kw(step), net_kw)
        if power_kw < 0 and net_kw >= cap_kw - _CLOSE_KW:
            power_kw = min(cap_kw - site_kw, 0.0)
        elif self._exports_pay_less[period] and net_kw >= -_CLOSE_KW:
            # No export was planned, so store any surplus; where the plan held the meter at zero, hold it.
            held = net_kw <= _CLOSE_KW and power_kw != 0
            power_kw = -site_kw if held and power_kw * site_kw < 0 else 0.0 if held else power_kw
            power_kw = max(power_kw, -site_kw)
        return min(power_kw, cap_kw - site_kw)
