"""`Direct` does not check its arguments, so these runs check them on its behalf."""

import numba
import numpy as np
import pytest

import cosim
from cosim.core.jit import Direct

OUTAGES = {"outages.saifi": 2000, "outages.caidi_minutes": 90}
RESERVING = {"batteries.community.reserve_hours": 2, "batteries.home.forecast": "perfect"}


@pytest.fixture
def signatures(monkeypatch):
    """The types in which each `Direct` was called."""
    seen = {}

    def checked(self, *arguments):
        seen.setdefault(self, set()).add(tuple(map(numba.typeof, arguments)))
        return self._compiled(*arguments)

    monkeypatch.setattr(Direct, "_first_call", checked)
    return seen


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("suburb", OUTAGES | {"pevs.vehicle_to_home": True, "pevs.charging": "cheapest"}),
        ("suburb", OUTAGES | RESERVING),
        ("six_homes", OUTAGES),
        ("backup_home", OUTAGES),
    ],
)
def test_types_never_change_in_a_run(signatures, name, changes):
    model = cosim.Simulation(cosim.Scenario.load(name, {"time.days": 2, "time.step_minutes": 60} | changes))
    model.step()
    model.connect(model.households[0].bus).power_kw = 1  # A new meter replaces the meters' arrays.
    assert model.run().summary["unserved_kwh"] > 0
    assert signatures and all(len(each) == 1 for each in signatures.values())


def test_a_request_is_read_in_any_layout(scenario):
    class Strided(cosim.Policy):
        def request_kw(self, seen):
            return np.array([1.0, 2.0]) if seen.step == 0 else np.array([1.0, 9.0, 2.0, 9.0])[::2]

    group = {"at": "households", "count": 2, "energy_kwh": 100, "power_kw": 10, "policy": Strided}
    model = cosim.Simulation(scenario(households={"per_load": 2}, batteries={"home": group}))
    model.step()
    model.step()
    assert [battery.power_kw for battery in model.batteries] == [1, 2]
