import mesa
import numpy as np
import pytest

import cosim

PLUGINS = """
import mesa, numpy as np, cosim

class Lamp(mesa.Agent):
    def __init__(self, model, household, kw=1.0):
        super().__init__(model)
        self.plug, self.kw = model.connect(household), kw
    def step(self):
        self.plug.power_kw = self.kw if self.model.now.hour >= 18 else 0

class Steady(cosim.Policy):
    class Settings(cosim.Settings):
        steady_kw: float = 0.0
    def request_kw(self, seen):
        return self.settings.steady_kw

class Trickle(cosim.Optimizer):
    problems = (cosim.MarketProblem,)
    class Settings(cosim.Settings):
        trickle_kw: float = 0.0
    def solve(self, problem):
        power_kw = np.full(problem.shape, self.settings.trickle_kw)
        return cosim.Plan(power_kw, problem.cost(power_kw))
"""


@pytest.fixture
def plugins(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGINS)
    return str(tmp_path / "mine.py")


class Kettle(mesa.Agent):
    def __init__(self, model, at=None):
        super().__init__(model)
        self.plug = model.connect(at)

    def step(self):
        self.plug.power_kw = 2.0


def test_an_agent_a_process_and_a_collector_work_beside_the_fleets():
    suburb = cosim.Scenario.load("suburb", {"time.days": 1, "batteries": None})
    model = cosim.Simulation(suburb)
    Kettle(model, model.households[0])

    def festival(env):
        yield env.timeout(600)
        stage = model.connect(1)
        stage.power_kw = 100
        yield env.timeout(60)
        stage.power_kw = 0

    model.env.process(festival(model.env))
    model.datacollector = mesa.DataCollector(
        {"head_kw": lambda model: model.grid.head_kw},
        agenttype_reporters={type(model.transformers[0]): {"hot_spot_c": "hot_spot_c"}},
    )
    result = model.run()
    extra_kw = result.feeder.demand_kw - cosim.run(suburb).feeder.demand_kw
    assert extra_kw.to_numpy() == pytest.approx([2] * 60 + [102] * 6 + [2] * 78)
    assert list(model.datacollector.get_model_vars_dataframe().head_kw) == list(result.feeder.p_kw)
    hot_spots = model.datacollector.get_agenttype_vars_dataframe(type(model.transformers[0]))
    assert len(hot_spots) == 144 * 60
    assert hot_spots.hot_spot_c.max() == result.summary["max_hot_spot_c"]
    assert len({agent.unique_id for agent in model.agents}) == 360 + 108 + 72 + 60 + 1 + 1


def test_simpy_can_drive_the_run_itself(scenario):
    model = cosim.Simulation(scenario())
    kettle = Kettle(model)
    model.env.run(until=120)
    assert (model.steps, model.now.hour) == (12, 2)
    kettle.plug.power_kw = 0
    kettle.remove()
    assert model.run().summary["demand_kwh"] == pytest.approx(4)


def test_a_home_battery_sees_and_carries_what_is_plugged_in_at_its_home(scenario):
    outages = {"saifi": 0, "scripted": [{"start": "2024-01-01T01:00:00", "minutes": 60}]}
    batteries = {"b": {"at": "households", "energy_kwh": 500, "power_kw": 50}}
    model = cosim.Simulation(scenario(households={"hvac": False}, outages=outages, batteries=batteries))
    at_home, outside = Kettle(model, model.households[0]), Kettle(model)
    model.advance(hours=1)
    assert model.grid.head_kw == pytest.approx(2)
    model.advance(minutes=10)
    assert (at_home.plug.served_share, outside.plug.served_share) == (1, 0)


def test_a_scenario_names_classes_in_a_file(scenario, plugins):
    batteries = {
        "a": {"policy": f"{plugins}:Steady", "steady_kw": 0.125},
        "b": {"policy": "market", "optimizer": f"{plugins}:Trickle", "trickle_kw": 0.0625},
    }
    agents = {"lamps": {"kind": f"{plugins}:Lamp", "at": "households", "count": 2, "kw": 0.5}}
    result = cosim.run(scenario(days=1, households={"per_load": 3}, batteries=batteries, agents=agents))
    assert list(result.battery_totals.charged_kwh) == pytest.approx([3, 1.5])
    assert result.end_uses.other_kw.sum() / 6 == pytest.approx(6)
    assert list(result.info["input_sha256"]) == [plugins]
    assert cosim.run(result.folder / "scenario.toml").summary == result.summary


def test_an_unknown_argument_of_an_agent_is_refused(scenario, plugins):
    with pytest.raises(cosim.InputError, match=r"Lamp takes no argument 'kww'\. Did you mean 'kw'"):
        scenario(households={}, agents={"lamps": {"kind": f"{plugins}:Lamp", "at": "households", "kww": 1}})


@pytest.mark.parametrize(
    ("request_kw", "message"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: [0, np.nan], "asked b-2 for nan kW"),
        (lambda: None, "asked b-1 for nan kW"),
        (lambda: [1, 2, 3], "one for each of its 2 batteries"),
    ],
)
def test_a_misbehaving_policy_is_named_with_the_time(scenario, request_kw, message):
    class Late(cosim.Policy):
        def request_kw(self, seen):
            return request_kw() if seen.step == 9 else 0

    with pytest.raises(cosim.PluginError, match=message) as raised:
        cosim.run(scenario(batteries={"b": {"policy": Late, "count": 2}}))
    assert "Late' of batteries.b" in str(raised.value)
    assert "2024-01-01 01:30" in str(raised.value)


def test_an_infeasible_plan_is_refused(scenario, plugins):
    battery = {"policy": "market", "optimizer": f"{plugins}:Trickle", "trickle_kw": 4}
    with pytest.raises(cosim.PluginError, match=r"Trickle.*b-1 at 2024-01-01 00:00.*above the maximum"):
        cosim.run(scenario(batteries={"b": battery}))


def test_a_failing_agent_or_process_is_named_with_the_time(scenario):
    def broken(env):
        yield env.timeout(95)
        raise KeyError("fuse")

    model = cosim.Simulation(scenario())
    model.env.process(broken(model.env))
    with pytest.raises(cosim.PluginError, match="process 'broken' raised KeyError at 2024-01-01 01:35"):
        model.run()

    model = cosim.Simulation(scenario())
    del Kettle(model).plug
    with pytest.raises(cosim.PluginError, match=r"Agent Kettle 1 raised AttributeError at 2024-01-01 00:00"):
        model.run()
    with pytest.raises(cosim.RunError, match="cannot be advanced"):
        model.run()

    model = cosim.Simulation(scenario())
    model.connect(name="Pump").power_kw = float("nan")
    with pytest.raises(cosim.PluginError, match="Pump set power_kw = nan"):
        model.run()
