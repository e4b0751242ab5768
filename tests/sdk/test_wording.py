"""Claims, warnings and notes are fields, and their sentences follow from those."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
from support.results import assumed

import shortlist
from shortlist.base import wording
from shortlist.base.wording import Message, message
from shortlist.procedures import Guarantee
from shortlist.procedures.protocol.guarantees import claim, on_basis, provided, qualified, sentence


def test_no_two_subjects_use_one_code():
    assert sum(len(subject.TEMPLATES) for subject in message.SUBJECTS) + 1 == len(message.TEMPLATES)


def test_a_message_keeps_its_code_through_a_pickle_a_copy_and_json():
    made = Message("rare_jumps", size=np.float32(40))
    through_json = wording.load(json.loads(json.dumps(wording.dump(made))))
    for again in (pickle.loads(pickle.dumps(made)), copy.deepcopy(made), through_json):
        assert (again, again.coded()) == (made, {"code": "rare_jumps", "figures": {"size": 40.0}})
    assert wording.load("Kept as text.").code == "other"


def test_a_statement_follows_its_fields_in_whatever_order_they_are_set():
    steps = [
        lambda each: provided(each, Message("given_variance")),
        lambda each: qualified(each, Message("leaves_out_failed", count=1, names=["x=1"]), "not_excluded"),
        lambda each: on_basis(each, "empirical"),
    ]
    forward = backward = claim("pgs", 0.95, 2.0, "exact", -1)
    for first, last in zip(steps, reversed(steps), strict=True):
        forward, backward = first(forward), last(backward)
    assert forward == backward == pickle.loads(pickle.dumps(forward))
    assert forward.statement == (
        "With 95% confidence, the selected system has a true mean at most 2 above the lowest (supported by experiment, "
        "not proved). This assumes that the variance is as given. This leaves out 1 system (x=1), excluded after "
        "failing."
    )


def test_a_users_own_statement_is_kept_and_can_be_weakened():
    own = Guarantee("pgs", 0.9, 1.0, "exact", "Mine is good.", False)
    assert own.as_json()["statement"] == "Mine is good."
    assert replace(claim("pgs", 0.9, 1.0, "exact", 1), statement="Mine is good.") == own
    assert provided(own, "it rains").statement == "Mine is good. This assumes that it rains."
    assert "may be lower" in on_basis(own, "asymptotic", Message("not_normal")).statement
    usual = Guarantee("pgs", 0.9, 1.0, "exact", sentence("Mine is good", "exact"))
    assert usual.statement == "Mine is good (exact for normal output)."
    assert on_basis(usual, "asymptotic").statement == "Mine is good (a large-sample approximation)."


def fails_at_two(staff, desks, rng):
    return 1 / (staff - 2) + rng.normal()


def test_a_result_has_its_scope_and_a_code_for_each_remark_after_a_restart_too(tmp_path):
    job = {
        "systems": [{"staff": x, "desks": 1, "spare": x} for x in range(4)],
        "goal": "max",
        "delta": 0.1,
        "on_error": "drop",
    }
    for budget in (200, 400):
        result = shortlist.select(fails_at_two, **job, seed=1, workers=0, budget=budget, checkpoint=tmp_path / "job")
        assert (result.guarantee["scope"], assumed(result)) == ("not_excluded", [])
        codes = {each["code"]: each["figures"] for each in result.warning_codes}
        assert codes["unused_parameter"] == {"names": ["spare"]} and codes["systems_excluded"]["count"] == 1
        for texts, coded in ((result.warnings, result.warning_codes), (result.notes, result.note_codes)):
            assert texts == [Message(each["code"], **each["figures"]) for each in coded]
            assert {type(text) for text in texts} == {str}


def test_a_large_tolerance_is_written_out():
    def revenue(x, rng):
        return rng.normal(1e7 * x, 1e6)

    result = shortlist.select(revenue, {"x": [1, 2]}, goal="max", delta=1e6, seed=1, workers=0, progress=False)
    assert "by more than 1,000,000" in str(result) and "e+0" not in str(result)
