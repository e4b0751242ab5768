"""What a user's editor and type checker see, and what a mistyped keyword is told."""

import inspect
import subprocess
import sys

import pytest
from pydantic import create_model

import shortlist
from shortlist import InputError
from shortlist.procedures import Parameters, Procedure, catalogue

JOB = {"goal": "max", "seed": 1, "workers": 0}
CALLS = [shortlist.select, shortlist.estimate, shortlist.Client.submit, shortlist.AsyncClient.estimate]


def model(x, rng):
    return rng.normal(x)


@pytest.mark.parametrize("call", CALLS)
def test_the_keywords_are_in_the_signature(call):
    assert {"delta", "subject_to", "baseline", "objective", "timeout", "budget"} <= set(
        inspect.signature(call).parameters
    )


@pytest.mark.parametrize("call", CALLS[:2])
@pytest.mark.parametrize(("typed", "meant"), [("budgte", "budget"), ("subjectto", "subject_to"), ("growht", "growth")])
def test_a_mistyped_keyword_gets_the_nearest_name(call, typed, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        call(model, {"x": range(3)}, delta=1, **JOB, **{typed: 1})


@pytest.mark.parametrize("name", ["timeout", "baseline", "label", "objective", "where", "seed", "name", "code"])
def test_a_users_procedure_may_have_a_parameter_of_any_name(name):
    class Counted(Procedure):
        def ask(self):
            self.finished = self.reached(count := getattr(self.params, name))
            return None if self.finished else self.top_up(count)

        def update(self, request, values):
            pass

    Counted.Parameters = create_model("Own", __base__=Parameters, **{name: (int, 2)})
    result = shortlist.select(model, {"x": range(3)}, procedure=Counted, **JOB | {name: 7})
    assert result.replications == 21 and "confirmation" not in result.to_dict()
    assert result.extend(procedure_params={name: 9}).replications == 27


def test_a_built_in_procedure_may_be_given_as_its_class():
    by_class = shortlist.select(model, {"x": range(3)}, procedure=catalogue.find("kn"), delta=1, **JOB)
    assert by_class.job["procedure"] == {"name": "kn", "delta": 1}


@pytest.mark.parametrize("where", ["objective", "limit"])
def test_a_formula_that_is_too_long_is_bad_input(where):
    formula = "+".join(["a"] * 300)
    job = (
        {"objective": formula}
        if where == "objective"
        else {"subject_to": {"output": formula, "at_most": 1, "margin": 1}}
    )
    with pytest.raises(InputError, match="more than 200 terms"):
        shortlist.select(lambda x, rng: 1 / 0, {"x": range(3)}, delta=1, **JOB, **job)


def test_a_result_declares_every_key_that_it_has():
    result = shortlist.select("normal", delta=1, baseline=0, **JOB)
    assert [key for key in result.to_dict() if not hasattr(shortlist.Result, key)] == []
    assert (
        result.best.system == result.best["system"]
        and not hasattr(result, "excluded")
        and "excluded" not in dir(result)
    )


def test_a_job_in_this_process_loads_nothing_of_the_service(tmp_path):
    program = (
        "import sys, shortlist; result = shortlist.select('normal', delta=1, workers=0, checkpoint='saved'); "
        "str(result), result.runs(), result.extend(delta=0.9).to_excel('all.xlsx'); "
        "print([name for name in sys.modules if name.startswith(('shortlist.service', 'ray', 'fastapi'))])"
    )
    done = subprocess.run([sys.executable, "-P", "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
