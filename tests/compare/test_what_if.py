"""`what_if` and `sensitivity`: comparisons with a selection, here and on a service."""

import enum

import pytest

import shortlist

ASK = {"goal": "min", "delta": 0.2, "seed": 1, "progress": False}
GRID = {"staff": [2, 4, 8], "colour": ["red", "blue"]}


def cost(system, rng, wage=1.0):
    return {"cost": wage * system["staff"] + 16 / system["staff"] + rng.normal(0, 0.3), "calls": rng.poisson(40)}


class Costly:
    def __init__(self, wage):
        self.wage = wage

    def simulate(self, system, rng):
        return cost(system, rng, self.wage)


def differences(result, output="cost"):
    return [row.difference for row in result.comparison if row.output == output][1:]


@pytest.mark.parametrize("model", [cost, Costly])
def test_a_change_may_be_of_a_decision_or_of_a_shared_parameter(model):
    best = shortlist.select(model, GRID, objective="cost", model_params={"wage": 1.0}, workers=0, **ASK)
    found = best.what_if([{"staff": 16}, {"Wage": 2.0}, {"staff": 2, "wage": 0.5}])
    assert differences(found) == pytest.approx([9, 4, 1]) and "cost is worse by 9" in str(found)
    assert found.seed != best.seed and found.guarantee["kind"] == "comparison" and not found.warnings


def test_a_step_in_each_decision_shows_which_does_nothing():
    found = shortlist.select(cost, GRID, objective="cost", workers=0, **ASK).sensitivity()
    assert found.to_pandas()["staff"].tolist() == [4, 2, 8, 4] and differences(found) == pytest.approx([2, 2, 0])
    assert [row.verdict for row in found.comparison if row.output == "cost"] == [None, "higher", "higher", "same"]


def test_a_change_that_does_nothing_keeps_its_claim():
    found = shortlist.select(cost, GRID, objective="cost", workers=0, **ASK).what_if(colour="green")
    assert found.guarantee["kind"] == "comparison" and {row.verdict for row in found.comparison} == {None, "same"}


def test_after_a_search():
    best = shortlist.search(cost, {"staff": range(1, 40)}, objective="cost", budget=300, workers=0, **ASK)
    staff = best.best.system["staff"]
    assert differences(best.what_if(staff=16)) == pytest.approx([17 - staff - 16 / staff])
    assert sorted(best.sensitivity().to_pandas()["staff"])[1] == staff


def test_a_built_in_model_s_own_parameters_can_change():
    best = shortlist.select("mm1", model_params={"customers": 50}, delta=5, seed=1, workers=0)
    dearer = best.what_if({"waiting_cost": 72.0}, precision="10%")
    assert dearer.comparison[1].verdict == "higher"


class Rule(enum.Enum):
    FIFO, LIFO, SHORT = 3, 5, 1


@pytest.mark.slow
def test_python_objects_among_the_systems_reach_the_model(service):
    def wait(rule, staff, rng):
        return rule.value + 8 / staff + rng.normal(0, 0.1)

    grid = {"rule": list(Rule), "staff": [1, 2]}
    here = shortlist.select(wait, grid, workers=0, **ASK)
    there = shortlist.Client(service.url, service.token).submit(wait, grid, **ASK).result()
    for best in (here, there):
        assert differences(best.what_if([{"staff": 4}, {"rule": Rule.LIFO}]), "output") == pytest.approx([-2, 4])
    assert there.sensitivity().comparison == here.sensitivity().comparison


@pytest.mark.parametrize(
    ("change", "words"),
    [({"staf": 3}, "staf.*staff"), ({}, "name something"), ({"staff": object()}, "must be a number"), (3, "keywords")],
)
def test_a_bad_change_names_its_cause(change, words):
    best = shortlist.select(cost, GRID, objective="cost", workers=0, **ASK)
    with pytest.raises(shortlist.InputError, match=words):
        best.what_if(change)
