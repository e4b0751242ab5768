"""A search that is extended, resumed or played in rounds keeps what it was paid for."""

import numpy as np
import pytest

import shortlist
from shortlist.procedures.search.guide import Guide

SPACE = {"x": (0.0, 1.0), "n": range(10)}
JOB = {"goal": "min", "seed": 1, "progress": False}


def bowl(x, n, seed):
    return 10 * (x - 1.4) ** 2 + 0.1 * (n - 4) ** 2 + np.random.default_rng([seed, n]).normal(0, 0.3)


def search(space=SPACE, **options):
    return shortlist.search(bowl, space, **JOB | {"workers": 0, "budget": 120} | options)


def runs_of(result):
    return set(result.runs()[["x", "n", "replication", "value"]].itertuples(index=False))


def codes(result):
    return [each["code"] for each in result.note_codes]


@pytest.fixture(scope="module")
def first():
    return search()


def test_a_far_larger_budget_searches_on_from_every_replication(first):
    """It passes the budget at which the rounds change their size."""
    longer = first.extend(budget=1500)
    assert longer.reused == first.replications and runs_of(first) <= runs_of(longer)
    assert longer.search["replications"] > 1000 and first.best["index"] in longer.search["finalists"]
    assert "search_continued" in codes(longer) and "search_continued" not in codes(first) and not longer.warnings
    runs = longer.runs()
    assert runs[runs.stage == "procedure"].replication.min() > first.runs().replication.max()


def test_a_little_more_budget_goes_on_with_the_same_race(first):
    longer = first.extend(budget=140)
    assert longer.search["finalists"] == first.search["finalists"] and longer.replications == 140
    assert (longer.systems.n >= first.systems.n).all() and longer.reused >= first.replications - 10


def test_another_delta_or_baseline_keeps_the_search(first):
    assert first.extend(delta=1).runs().equals(search(delta=1).runs())
    compared = first.extend(baseline={"x": 0.5, "n": 0}, budget=135)
    assert compared.reused >= first.search["replications"]
    assert compared.confirmation["baseline"]["system"] == {"x": 0.5, "n": 0}


def test_a_wider_range_starts_from_the_earlier_search_or_says_what_that_takes(first, tmp_path):
    wider, path = SPACE | {"x": (0.0, 2.0)}, tmp_path / "saved"
    search(checkpoint=path)
    with pytest.raises(shortlist.InputError, match=r"another space, and its 120 runs leave too little.*Give 280"):
        search(wider, checkpoint=path)
    with pytest.raises(shortlist.InputError, match="of another kind"):
        search({"x": (0.0, 2.0), "n": (0.0, 9.0)}, checkpoint=path, budget=280)
    result = search(wider, checkpoint=path, budget=280)
    assert runs_of(first) <= runs_of(result) and result.best["system"]["x"] == pytest.approx(1.4, abs=0.2)


def play(rounds, count=100):
    told = set()
    while count and len(todo := rounds.ask()):
        todo["value"] = [bowl(run.x, run.n, run.seed) for run in todo.itertuples()]
        rounds.tell(todo)
        told, count = told | set(todo[["x", "n", "replication", "value"]].itertuples(index=False)), count - 1
    return told


def test_rounds_propose_nothing_twice_and_keep_their_designs_under_another_rule(tmp_path, monkeypatch):
    told = play(shortlist.Rounds(path := tmp_path / "job", SPACE, **JOB, budget=120), 3)
    calls, propose = [], Guide.propose

    def otherwise(self, data, count):
        calls.append(len(data.values))
        return self.problem.domain.snap(0.9 * propose(self, data, count))

    monkeypatch.setattr(Guide, "propose", otherwise)
    assert runs_of(shortlist.Rounds(path).result()) == told and not calls
    told |= play(shortlist.Rounds(path))
    assert len(calls) == len(set(calls)) and runs_of(shortlist.Rounds(path).result()) <= told

    with pytest.raises(shortlist.InputError, match="another question"):
        shortlist.Rounds(path, SPACE, **JOB | {"goal": "max"}, budget=120)
    before = runs_of(shortlist.Rounds(path).result())
    told |= play(longer := shortlist.Rounds(path, SPACE, **JOB, budget=260))
    assert before < runs_of(longer.result()) <= told and longer.result().replications == 260


def test_a_better_design_that_is_only_unproved_is_named_and_going_on_settles_it():
    """Of three crews, the cheapest breaks the limit, and the next is so near it that a proof takes some 400 runs."""

    def day(crew, rng):
        return {"wait": {1: 14.0, 2: 9.2, 3: 2.0}[crew] + rng.normal(0, 4)}

    limit = {"output": "wait", "at_most": 10, "margin": 0.5}
    job = {"objective": "100 * crew", "goal": "min", "subject_to": limit, "budget": 300, "workers": 0}
    results = [shortlist.search(day, {"crew": [1, 2, 3]}, **job, seed=seed, progress=False) for seed in range(6)]
    unproved = [each for each in results if "unconfirmed" in each.to_dict()]
    assert len(unproved) >= 3
    settled = 0
    for result in unproved:
        likely, opening = result.unconfirmed, str(result).splitlines()[0]
        assert (result.best.system, likely.system, likely.gain) == ({"crew": 3}, {"crew": 2}, 100)
        assert "Not yet proved: crew=2" in opening and f"a budget of {300 + likely.more_replications:,}." in opening
        longer = result.extend(budget=300 + likely.more_replications)
        assert longer.reused >= 280 and longer.systems.n[likely.index] > result.systems.n[likely.index]
        settled += longer.best.system == {"crew": 2}
    assert settled >= len(unproved) / 2
