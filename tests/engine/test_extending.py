"""An extension has the answer of a fresh job, and simulates nothing that was kept."""

import enum
from collections import Counter

import pytest
from support.results import answer

import shortlist

FIRST, MORE = [{"x": x} for x in range(6)], [{"x": 5.5}, {"x": -1}]
LIMIT = {"output": "wait", "at_most": 3.5, "margin": 0.5}
BASE = {"goal": "max", "objective": "gain", "delta": 0.4, "seed": 3, "workers": 0}
PROBES = 3  # kept replications that are repeated, to recognise the model
CASES = {
    "systems": ({}, {"systems": MORE}),
    "systems under crn": ({"crn": True}, {"systems": MORE, "delta": 0.2}),
    "paired": ({"crn": True, "paired": True}, {"systems": MORE}),
    "smaller delta": ({}, {"delta": 0.15}),
    "larger delta": ({}, {"delta": 1.0}),
    "alpha": ({}, {"alpha": 0.001}),
    "procedure": ({}, {"procedure": "kn"}),
    "objective": ({}, {"objective": "wait", "goal": "min"}),
    "formula": ({}, {"objective": "gain - 0.1*wait + 0.01*x"}),
    "from a formula": ({"objective": "gain - wait"}, {"objective": "gain"}),
    "new limit": ({}, {"subject_to": [LIMIT]}),
    "other limit": ({"subject_to": [LIMIT]}, {"subject_to": [{"output": "wait > 4", "at_most": 0.3, "margin": 0.1}]}),
    "no limit": ({"subject_to": [LIMIT]}, {"subject_to": []}),
    "baseline": ({"baseline": 0}, {"systems": MORE}),
    "into batches": ({}, {"batch_means": 4}),
    "out of batches": ({"batch_means": 4}, {"batch_means": 3}),
    "budget": ({"delta": 0.05, "budget": 300}, {"budget": 2000}),
    "workers": ({"procedure": "kn"}, {"delta": 0.2, "workers": shortlist.VirtualClock(6)}),
}


def day(system, rng):
    return {"gain": 0.3 * system["x"] + rng.normal() * (1 + system["x"] / 5), "wait": system["x"] + rng.normal()}


class Counted:
    def __init__(self):
        self.calls = Counter()

    def __call__(self, system, rng):
        outputs = day(system, rng)
        self.calls[system["x"], outputs["wait"]] += 1
        return outputs


def keys(result):
    return set(result.runs()[["index", "replication"]].itertuples(index=False))


@pytest.mark.parametrize("route", ["extend", "checkpoint"])
@pytest.mark.parametrize(("job", "changes"), CASES.values(), ids=CASES)
def test_an_extension_is_a_fresh_job_that_repeats_nothing(job, changes, route, tmp_path, unchecked):
    model, job, changes = Counted(), BASE | job, dict(changes)
    added = changes.pop("systems", [])
    if route == "checkpoint" and list(changes) == ["budget"]:
        changes["alpha"] = 0.04  # with the budget alone it is the same job, which resumes
    saved = {"checkpoint": tmp_path / "saved"} if route == "checkpoint" else {}
    first = shortlist.select(model, FIRST, **job, **saved)
    before = set(model.calls)
    model.calls.clear()
    if saved:
        second = shortlist.select(model, FIRST + added, **job | changes, **saved)
    else:
        second = first.extend(added or None, **changes)
    fresh = shortlist.select(day, FIRST + added, **job | changes)
    assert answer(second) == answer(fresh) and second.runs().equals(fresh.runs())
    assert second.reused == len(keys(first) & keys(second)) > 0
    assert len(before & set(model.calls)) <= PROBES + first.discarded
    assert second.history[-1]["replications"] == second.replications
    assert len(second.history) == 1 or second.history[0]["replications"] >= first.replications


def test_a_chain_keeps_what_a_link_did_not_use():
    first = shortlist.select(day, FIRST, **BASE | {"delta": 0.1})
    third = first.extend(delta=2.0).extend(delta=0.1)
    assert answer(third) == answer(first) and third.reused == third.replications


def test_a_wider_grid_adds_only_what_is_new_and_a_drawn_seed_stays():
    first = shortlist.select(day, {"x": [0, 1], "y": [0]}, **BASE | {"seed": None})
    second = first.extend({"x": [0, 1, 2], "y": [0, 1]}, where="x + y < 3")
    assert [tuple(row.values()) for row in second.table.rows(range(second.k))] == [
        (0, 0),
        (1, 0),
        (0, 1),
        (1, 1),
        (2, 0),
    ]
    assert second.seed == first.seed and second.reused >= 20


def test_another_procedure_keeps_only_the_parameters_that_it_takes():
    first = shortlist.select("normal", delta=0.5, growth=0.2, alpha=0.1, seed=1, workers=0)
    assert first.extend(procedure="kn").job["procedure"] == {"name": "kn", "delta": 0.5, "alpha": 0.1}
    assert first.extend(delta=None, budget=5000).job["procedure"] == {"name": "race", "growth": 0.2, "alpha": 0.1}


def test_a_built_in_model_takes_more_systems():
    first = shortlist.select("inventory", where="s < 23 and S < 44", delta=1.0, seed=1, workers=0)
    second = first.extend([{"s": 30, "S": 60}])
    rows = second.table.rows(range(first.k + 1))
    assert answer(second) == answer(shortlist.select("inventory", rows, delta=1.0, seed=1, workers=0))


def test_systems_may_hold_objects():
    Rule = enum.Enum("Rule", "FIFO LIFO RANDOM")

    def model(system, rng, bonus):
        return system["rule"].value + sum(system["shifts"]) * bonus() + rng.normal()

    job = {"goal": "max", "delta": 0.3, "seed": 1, "workers": 0, "model_params": {"bonus": lambda: 0.1}}
    first = shortlist.select(model, {"rule": [Rule.FIFO, Rule.LIFO], "shifts": [(1, 2)]}, **job)
    second = first.extend({"rule": Rule, "shifts": [(1, 2)]})
    assert answer(second) == answer(shortlist.select(model, {"rule": Rule, "shifts": [(1, 2)]}, **job))


def test_what_would_change_every_replication_is_refused(tmp_path):
    scale, job = [1.0], BASE | {"checkpoint": tmp_path / "saved"}

    def model(system, rng):
        return {name: scale[0] * value for name, value in day(system, rng).items()}

    first = shortlist.select(model, FIRST, **job)
    for change in ({"seed": 4}, {"crn": True}, {"model_params": {"a": 1}}):
        with pytest.raises(shortlist.InputError, match="cannot change"):
            first.extend(**change)
    with pytest.raises(shortlist.InputError, match="detla"):
        first.extend(detla=0.1)
    with pytest.raises(shortlist.InputError, match="not the first of these"):
        shortlist.select(model, MORE + FIRST, **job)
    scale[0] = 1.01
    with pytest.raises(shortlist.InputError, match="model has changed"):
        first.extend(MORE)
    with pytest.raises(shortlist.InputError, match="model has changed"):
        shortlist.select(model, FIRST + MORE, **job)
    scale[0] = 1.0
    assert answer(shortlist.select(model, FIRST, **job)) == answer(first)


def test_a_job_too_large_to_keep_is_extended_afresh(monkeypatch, tmp_path):
    monkeypatch.setattr("shortlist.engine.replications.store.MOST_REPLICATIONS", 50)
    first = shortlist.select(day, FIRST, **BASE, checkpoint=tmp_path / "saved")
    second = first.extend(MORE)
    assert second.reused == 0 and answer(second) == answer(shortlist.select(day, FIRST + MORE, **BASE))
    with pytest.raises(shortlist.InputError, match="does not hold its replications"):
        shortlist.select(day, FIRST + MORE, **BASE, checkpoint=tmp_path / "saved")
