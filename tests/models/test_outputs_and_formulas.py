"""What a model may return, and the formulas over it."""

import enum
from functools import partial

import numpy as np
import pandas as pd
import pytest

import shortlist
from shortlist import InputError, JobError
from shortlist.drafting.draft import draft
from shortlist.engine.workers.simulator import Simulator, Task
from shortlist.models.expressions import Expression
from shortlist.models.streams import pack

STAFF = {"staff": [1, 2, 4]}


def outcome(model, objective=None, systems=STAFF):
    drafted = draft(model, systems, goal="min", delta=1, seed=1, objective=objective)
    plan = drafted.checked()
    return Simulator(plan.recipe, drafted.model).run(Task(pack(np.arange(len(plan.table)), 0))).outcome


@pytest.mark.parametrize(
    "name", ["01_wait", "mean wait", "wait (min)", "queue.wait", "wait-time", "yield", "95%", "Ø µs", "nurse's"]
)
@pytest.mark.parametrize("quote", ["", "`"])
def test_a_formula_uses_an_output_of_any_name_and_the_parameters(name, quote):
    found = outcome(lambda staff: {name: 12 / staff, "other": 0}, f"2*{quote}{name}{quote} + 3e0 * staff")
    assert found.values[:, 0].tolist() == [27, 18, 18] and set(found.outputs) == {name, "other"}


def test_arithmetic_on_known_names_is_not_taken_for_one_odd_name():
    columns = {"a": 5, "b": 3, "a-b": 100}
    assert Expression("1 + a-b", columns, "", "").numbers(columns) == 3
    assert Expression("1 + `a-b`", columns, "", "").numbers(columns) == 101


def test_a_formula_tells_its_names_before_they_are_known():
    formula = Expression("max(01_wait, `in queue`) > 1.5e1 and not(rule == 'a b' or true)", None, "limit", "output")
    assert formula.used == ["01_wait", "in queue", "rule"] and formula.is_condition
    cost = Expression.over("280*nurses + 720*doctors", ["Nurses", "doctors", "beds"])
    assert cost.used == ["Nurses", "doctors"] and not cost.is_condition
    assert Expression.over("280*nurses + wait", ["nurses"]) is None
    with pytest.raises(InputError, match="backticks"):
        Expression("mean wait > 3", None, "limit", "output")


@pytest.mark.parametrize("wrap", [lambda model: model, shortlist.vectorized])
def test_an_objective_of_parameters_alone_keeps_a_bare_number_as_an_output(wrap):
    found = outcome(wrap(lambda staff: 12 / staff), "280 * staff")
    assert found.values.tolist() == [[280, 12], [560, 6], [1120, 3]] and found.outputs == ("output",)
    assert outcome(wrap(lambda staff: 12 / staff), "output + staff").values[:, 0].tolist() == [13, 8, 7]
    assert "returned one number" in outcome(wrap(lambda staff: 12 / staff), "wait + staff").failures[0].reason


def test_an_output_hides_a_parameter_of_its_name_and_objects_go_by_their_labels():
    assert outcome(lambda staff: {"staff": -staff}, "2 * staff").values[:, 0].tolist() == [-2, -4, -8]
    rules = {"rule": list(enum.Enum("Rule", "FIFO LIFO"))}
    assert outcome(lambda rule: 1.0, "5 * (rule == 'LIFO')", rules).values[:, 0].tolist() == [0, 5]


@pytest.mark.parametrize("wrap", [lambda model: model, shortlist.vectorized])
@pytest.mark.parametrize(
    ("model", "objective", "boolean", "name"),
    [
        (lambda staff: staff > 1, None, True, None),
        (lambda system, rng: np.greater(system["staff"], 1), None, True, None),
        (lambda staff: (staff > 1) * 1, None, False, None),
        (lambda staff: {"Late": staff > 1, "wait": staff}, "late", True, "Late"),
        (lambda staff: {"late": staff > 1, "wait": staff}, "wait", False, "wait"),
        (lambda staff: {"late": staff > 1, "wait": staff}, "wait > 2", True, None),
        (lambda staff: {"late": staff > 1, "wait": staff}, "2 * late", False, None),
    ],
)
def test_an_outcome_says_what_its_objective_was(wrap, model, objective, boolean, name):
    found = outcome(wrap(partial(model)), objective)
    assert (found.boolean, found.objective, found.values.dtype) == (boolean, name, float)


def test_a_data_frame_of_one_row_is_outputs_by_name():
    found = outcome(lambda staff: pd.DataFrame({"wait": [12 / staff], "run": ["7"], "load": [None]}), "wait")
    assert found.values[:, 0].tolist() == [12, 6, 3] and found.outputs == ("load",)
    with pytest.raises(JobError, match="table of 2 rows"):
        shortlist.select(lambda staff: pd.DataFrame({"wait": [1, 2]}), STAFF, goal="min", delta=1, workers=0)
