"""A Mesa model is judged on its state after the last step, and may take its parameters as a Scenario."""

import inspect

import mesa
import pytest
from support.results import assumed

import shortlist

JOB = {"goal": "max", "procedure": "equal", "budget": 8, "workers": 0, "seed": 1}


class Shop(mesa.Model):
    """`stock` runs out in the last step. `sold` is counted within a step, collected and cleared."""

    def __init__(self, order, rng=None):
        super().__init__(rng=rng)
        self.order, self.stock, self.sold, self.cash = order, 3, 0, 0
        self.datacollector = mesa.DataCollector({name: name for name in ("stock", "cash", "sold")})

    def trade(self):
        self.stock, self.sold, self.cash = self.stock - 1, self.sold + 1, self.cash + 10

    def collect(self):
        self.datacollector.collect(self)

    def clear(self):
        self.sold = 0

    def step(self):
        for part in self.order.split():
            getattr(self, part)()


@pytest.mark.parametrize(
    ("order", "sold"), [("collect trade", 3), ("trade collect", 3), ("trade", 3), ("trade collect clear", 1)]
)
def test_the_state_after_the_last_step_counts_wherever_the_model_collects(order, sold):
    found = shortlist.replay(Shop, {"order": [order]}, model_params={"steps": 3}, objective="cash", system=0, seed=1)
    assert found == {"stock": 0, "cash": 30, "sold": sold}


@pytest.mark.parametrize("how", ["fields", "objects", "built inside", "built inside, with rng"])
def test_a_scenario_gets_its_fields_and_a_seed(how):
    base = pytest.importorskip("mesa.experimental.scenarios").Scenario

    class Weather(base):
        rain: float = 1.0
        wind: float = 0.0

    class Farm(mesa.Model):
        def __init__(self, scenario: Weather = Weather()):
            super().__init__(scenario=scenario)
            self.crop = scenario.rain + scenario.wind + self.rng.random() + self.random.random()

    class Inside(Farm):
        def __init__(self, rain):
            super().__init__(Weather(rain=rain, wind=100))

    class Seeded(Farm):
        def __init__(self, rain, rng=None):
            super().__init__(Weather(rain=rain, wind=100, rng=rng))

    model, systems, params = {
        "fields": (Farm, {"Rain": [10, 20]}, {"wind": 100}),
        "objects": (Farm, [{"scenario": Weather(rain=rain, wind=100)} for rain in (10, 20)], {}),
        "built inside": (Inside, {"rain": [10, 20]}, {}),
        "built inside, with rng": (Seeded, {"rain": [10, 20]}, {}),
    }[how]
    result = shortlist.select(model, systems, model_params={"steps": 1, **params}, objective="crop", **JOB)
    assert result.systems.mean == pytest.approx([111, 121], abs=1) and result.runs().value.nunique() == 8
    assert result.warnings == []
    with pytest.raises(shortlist.InputError, match=r"'rian'.*'rain'"):
        shortlist.select(Farm, {"rian": [1, 2]}, model_params={"steps": 1}, objective="crop", **JOB)


def test_mesas_own_example():
    example = pytest.importorskip("mesa.examples.basic.schelling.model")
    params = {"steps": 2, "width": 6, "height": 6}
    result = shortlist.select(example.Schelling, {"homophily": [0, 1]}, model_params=params, objective="happy", **JOB)
    assert result.best["index"] == 0 and assumed(result) == []


class Till(mesa.Model):
    """Its profit is not 0 once its sales are cleared. It collects every `period` steps."""

    def __init__(self, period, rng=None):
        super().__init__(rng=rng)
        self.period, self.sales = period, 0
        self.datacollector = mesa.DataCollector({"profit": lambda model: model.sales - 4})

    def step(self):
        self.sales += 10
        if self.steps % self.period == 0:
            self.datacollector.collect(self)
            self.sales = 0


@pytest.mark.parametrize(("period", "profit"), [(1, 6), (3, 26), (7, 66)])
def test_a_count_that_is_cleared_after_collection_gives_mesas_own_entry(period, profit):
    found = shortlist.replay(Till, {"period": [period]}, model_params={"steps": 7}, system=0, seed=1)
    assert found in (profit, {"profit": profit})


@pytest.mark.parametrize("kind", ["ABMSimulator", "DEVSimulator"])
def test_scheduled_events_run(kind):
    devs = pytest.importorskip("mesa.experimental.devs")

    class Farm(mesa.Model):
        def __init__(self, day, rng=None):
            super().__init__(rng=rng)
            self.cash, self.events = 0, getattr(devs, kind)()
            self.events.setup(self)
            self.events.schedule_event_relative(self.harvest, day)

        def harvest(self):
            self.cash += 30

    class Unclear(Farm):
        def step(self):
            self.cash -= 1

    options = {"model_params": {"steps": 5}, "objective": "cash", **JOB}
    assert shortlist.select(Farm, {"day": [5, 6]}, **options).systems.mean.tolist() == [30, 0]
    if kind == "ABMSimulator":
        assert shortlist.select(Unclear, {"day": [5, 6]}, **options).systems.mean.tolist() == [25, -5]
    else:
        with pytest.raises(shortlist.JobError, match="its simulator never calls"):
            shortlist.select(Unclear, {"day": [5, 6]}, **options)


def test_mesas_example_that_takes_a_simulator_gives_mesas_values():
    example, devs = (
        pytest.importorskip(f"mesa.{it}") for it in ("examples.advanced.wolf_sheep.model", "experimental.devs")
    )
    params = {"width": 6, "height": 6, "initial_sheep": 20, "grass_regrowth_time": 3}
    seed = int(shortlist.replay(lambda seed: seed, {"initial_wolves": [2]}, system=0, seed=1))
    found = shortlist.replay(
        example.WolfSheep,
        {"initial_wolves": [2]},
        model_params={"steps": 6, **params},
        objective="Sheep",
        system=0,
        seed=1,
    )
    if "simulator" not in inspect.signature(example.WolfSheep).parameters:
        pytest.skip("this Mesa schedules events on the model itself")
    named = "seed" if "seed" in inspect.signature(example.WolfSheep).parameters else "rng"
    model = example.WolfSheep(initial_wolves=2, simulator=devs.ABMSimulator(), **params, **{named: seed})
    model.simulator.run_for(6)
    assert found == {name: each[-1] for name, each in model.datacollector.model_vars.items()}
