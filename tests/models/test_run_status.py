"""A run that says it failed is a failure, and one that says it did not is none."""

import doctest

import numpy as np
import pytest

import shortlist
from shortlist.models import run_status
from shortlist.models.run_status import failed_rows, says_failed

JOB = {"objective": "cost", "goal": "min", "delta": 0.5, "seed": 1, "workers": 0}
SYSTEMS = {"x": range(3)}
SOUND = [
    *("OK", "done", "optimal", "", "finished with 0 errors", "completed without error", "No errors or failures"),
    *("error-free", "errors: 0", "NO_ERROR", "NoError", "12 passed, 0 failed", "failover complete", "skill level 3"),
    *("converged (error 1e-09)", "error tolerance reached", "no solver errors", "not failed", "0 warnings, 0 errors"),
]
FAILED = [
    *("FAILED", "error", "crashed", "Infeasible", "finished with 10 errors", "completed with errors", "TimeOut"),
    *("did not converge", "NOT_CONVERGED", "unsuccessful", "0 errors, 1 failure", "SolverError", "errors: 03"),
    *("no solution: infeasible", "error 404", "timed out", "Error: 0.5 is out of range"),
    *("node 0 failed", "Error 0x1F", "No solution - infeasible", "error tolerance exceeded"),
]


def test_the_examples_run():
    assert doctest.testmod(run_status) == (0, 2)


def test_a_status_is_judged_by_its_whole_value():
    assert [text for text in SOUND if says_failed("status", text)] == []
    assert [text for text in FAILED if not says_failed("Solver Status", text)] == []


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("success", True, False),
        ("isValid", "yes", "FALSE"),
        ("powerflow_converged", np.True_, np.False_),
        ("not_converged", False, True),
        ("timedOut", False, True),
        ("exit_code", 0, 137),
        ("error", "no errors", "disk full"),
        ("error", None, ValueError("x")),
        ("status", "completed without error", "FAILED"),
    ],
)
def test_a_run_that_says_it_failed_ends_the_job_or_drops_its_system(name, good, bad):
    def model(x, replication, rng):
        failed = x == 2 and replication % 3 == 2
        return {"cost": 0.0 if failed else rng.normal(10 + x), name: bad if failed else good}

    with pytest.raises(shortlist.JobError, match=r"System 2 .*replication 2: the model reported"):
        shortlist.select(model, SYSTEMS, **JOB)
    result = shortlist.select(model, SYSTEMS, on_error="drop", **JOB)
    assert (result.best["index"], [each["index"] for each in result.excluded]) == (0, [2])


def test_a_vectorised_model_fails_in_the_same_way():
    @shortlist.vectorized
    def model(x, replication, rng):
        return {"cost": rng.normal(x), "success": (x != 1) | (replication != 4)}

    with pytest.raises(shortlist.JobError, match=r"System 1 .*replication 4: the model reported success=False"):
        shortlist.select(model, SYSTEMS, **JOB)


def flagged(name):
    return lambda x, rng: {"cost": rng.normal(x), name: rng.random() < 0.8}


@pytest.mark.parametrize(
    "asked",
    [
        {"objective": "success", "goal": "max"},
        {"objective": "cost - 2 * success"},
        {"subject_to": [{"output": "success", "at_least": 0.5, "margin": 0.1}]},
    ],
)
def test_a_flag_that_the_job_asks_about_is_a_measurement(asked):
    result = shortlist.select(flagged("success"), SYSTEMS, **JOB | asked)
    assert result.guarantee["kind"] != "none" and not result.warnings


def test_a_flag_about_what_is_simulated_is_a_measurement():
    result = shortlist.select(flagged("pump_failed"), SYSTEMS, **JOB)
    assert result.guarantee["kind"] == "pgs"


def test_a_whole_column_shows_whether_its_numbers_are_flags():
    assert failed_rows("Success", np.array(["1", "0", "", "1"])).tolist() == [False, True, False, False]
    assert failed_rows("failed", np.array([0.0, 1.0, np.nan])).tolist() == [False, True, False]
    for name, values in {"failed": [0, 1, 2], "error": [0.0, 0.3], "cost": ["error"], "pump_failed": [0, 1]}.items():
        assert not failed_rows(name, values).any()
