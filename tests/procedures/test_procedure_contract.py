"""What every procedure in the catalogue must do, in each of its forms."""

import contextlib
import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.driving import Drive, Outputs, drive

import shortlist
from shortlist.base import archive
from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.engine.job.job import prepare
from shortlist.engine.workers.simulator import Simulator, Task
from shortlist.models.streams import pack
from shortlist.procedures import Problem, catalogue

DELTA = {"delta": 0.5}
KNOWN = {"delta": 0.5, "variance": 1.0}
SPEND = {"budget": 200}

# For outputs with a standard deviation of 1 and a best mean of 1. The key starts with the procedure's name.
FORMS = {
    "race": DELTA,
    "race crn": DELTA | {"crn": True},
    "race budget": {"budget": 400},
    "race separate": DELTA | {"form": "separate"},
    "race separate crn": DELTA | {"crn": True, "paired": True},
    "race separate budget": {"budget": 400, "form": "separate"},
    "bipass": {"budget": 1000},
    "bipass lil": {"budget": 1000, "boundary": "lil", "variance": 1.0},
    "pss": {"budget": 1000, "standard": 0.75},
    "sttb": {"delta": 0.125},
    "sttb crn": {"crn": True},
    "dsttb": {"delta": 0.125},
    "dsttb setwise": {"setwise": True},
    "bechhofer": KNOWN,
    "rinott": DELTA,
    "nsgs": DELTA,
    "screen_select": DELTA | {"screen_delta": 0.125},
    "screen_select crn": DELTA | {"crn": True, "screen": {"name": "sttb", "n": 5}},
    "screen_select sequential": DELTA | {"screen": {"name": "bipass", "max_per_system": 30}, "select": "paulson"},
    "paulson": DELTA,
    "paulson pac": KNOWN | {"pac": True},
    "paulson crn": KNOWN | {"crn": True, "correlation": 0.25},
    "kn": DELTA,
    "kn crn": DELTA | {"crn": True, "n0": 5},
    "kn updated": DELTA | {"update_variance": True, "n0": 10},
    "kn decoupled": DELTA | {"decoupled": True},
    "biz": DELTA | {"n0": 10},
    "biz known": KNOWN,
    "biz simple": KNOWN | {"eliminate": False},
    "gsp": DELTA | {"n0": 20, "batch": 10, "rounds": 3},
    "kt": DELTA | {"group": 2},
    "kt crn": DELTA | {"group": 3, "crn": True, "n0": 10},
    "best_vs_standard": DELTA | {"standard": 0.25},
    "bootstrap": DELTA | {"n0": 20},
    "bootstrap quantile": DELTA | {"n0": 20, "statistic": "quantile", "quantile": 0.5, "crn": True},
    "multinomial": {"ratio": 1.5},
    "equal": SPEND,
    "cei": SPEND,
    "gcei": SPEND,
    "gcei delta": {"delta": 0.25},
    "ocba": SPEND,
    "kg": SPEND,
    "ucb": SPEND,
    "fbkt": SPEND,
}
MEANS = np.array([0.25, 0.75, -1.0, 1.0, 0.5])
FINAL_KINDS = {"pcs", "pgs", "posterior_pgs"}
ON_MORE_THAN_THE_OBJECTIVE = {
    "pareto",
    "plausible",
    "compare",
}  # see test_question_contract.py and tests/compare

every_form = pytest.mark.parametrize("form", FORMS)
every_procedure = pytest.mark.parametrize("name", sorted(catalogue.CLASSES.keys() - ON_MORE_THAN_THE_OBJECTIVE))


def name_of(form):
    return form.split()[0]


def outputs_for(form, means=MEANS, **settings):
    return Outputs(means, correlation=0.5 * FORMS[form].get("crn", False), **settings)


def job(form, outputs=None, **changes):
    return Drive(name_of(form), outputs or outputs_for(form), **FORMS[form] | changes)


def in_units(form, scale, shift):
    """The form's parameters for the output scale * y + shift."""
    rules = {
        "delta": lambda x: abs(scale) * x,
        "screen_delta": lambda x: abs(scale) * x,
        "variance": lambda x: scale**2 * x,
        "standard": lambda x: scale * x + shift,
    }
    return {key: rules[key](value) for key, value in FORMS[form].items() if key in rules}


def select(form, call=shortlist.select, **changes):
    """Through the engine, on the built-in normal model."""
    model = {"means": MEANS.tolist(), "sd": 1.0, "correlation": 0.5}
    given = {"procedure": name_of(form), "model_params": model, "seed": 3, "crn": False, "workers": 0}
    return call("normal", **given | FORMS[form] | changes)


def answer(result):
    return {key: value for key, value in result.to_dict().items() if key not in ("timing", "discarded")}


def cutting_budget(form):
    """A budget that ends the job after its first stage and before it is done, if there is one."""
    whole = job(form).run()
    least, used = whole.kind.first_stage(whole.params, whole.problem), sum(whole.counts)
    return (least + used) // 2 if used > least + 1 else None


def test_every_procedure_has_settings_here():
    assert set(catalogue.CLASSES) == set(map(name_of, FORMS)) | ON_MORE_THAN_THE_OBJECTIVE


@every_form
def test_the_answer_is_the_same_on_any_workers(form):
    alone = select(form)
    for clock in (shortlist.VirtualClock(3, cv=3.0, seed=1), shortlist.VirtualClock(40, seed=2)):
        spread = select(form, workers=clock)
        assert answer(spread) == answer(alone)
        assert np.array_equal(spread.systems["mean"], alone.systems["mean"])
    json.dumps(alone.to_dict(), allow_nan=False)


@every_form
def test_saving_and_loading_in_mid_run_changes_nothing(form):
    def reload(running):
        if len(running.told) < 4 or len(running.told) % 17 == 0:
            running.reload()

    plain, reloaded = job(form).run(), job(form).run(reload)
    assert reloaded.decisions == plain.decisions
    assert np.array_equal(reloaded.procedure.moments.mean, plain.procedure.moments.mean)
    reloaded.reload()
    assert not reloaded.step()
    assert reloaded.procedure.report().guarantee == plain.report.guarantee


@every_form
def test_reports_and_forecasts_change_nothing(form):
    def look(running):
        procedure = running.procedure
        if len(running.told) % 3 == 1:
            json.dumps([asdict(procedure.report().guarantee), procedure.report().details], allow_nan=False)
            if (forecast := procedure.forecast(20)) is not None:
                assert (forecast.first >= running.next_unused[forecast.system]).all() and (forecast.count > 0).all()

    looked_at = job(form)
    assert looked_at.procedure.report().guarantee.kind == "none"
    assert looked_at.run(look).decisions == job(form).run().decisions


@pytest.mark.parametrize("form", ["paulson", "kn", "biz", "biz known", "kt", "best_vs_standard", "gcei"])
def test_one_step_rules_are_simulated_ahead(form):
    changes = {"budget": 600, "ahead": True} if form == "gcei" else {"delta": 0.2}
    result = select(form, workers=shortlist.VirtualClock(20, cv=0.0), **changes)
    assert result.replications * 0.01 / result.timing["wall_s"] > len(MEANS)  # more than a round at a time allows


@every_form
def test_minimising_is_maximising_the_negative(form):
    up = job(form).run()
    down = job(form, outputs_for(form, shape=np.negative), sign=-1.0, **in_units(form, -1, 0)).run()
    assert down.decisions == up.decisions
    assert down.report.guarantee.kind == up.report.guarantee.kind
    assert "highest" not in down.report.guarantee.statement and "lowest" not in up.report.guarantee.statement


@pytest.mark.parametrize(("scale", "shift"), [(2.0**20, 0.0), (2.0**-20, 0.0), (1.0, 1e9)])
@pytest.mark.parametrize("form", [form for form in FORMS if "lil" not in form])
def test_a_change_of_units_changes_no_decision(form, scale, shift):
    changed = job(form, outputs_for(form, shape=lambda y: scale * y + shift), **in_units(form, scale, shift))
    assert changed.run().decisions == job(form).run().decisions


@every_form
def test_one_system(form):
    ended = job(form, outputs_for(form, [1.5])).run()
    assert (ended.report.best, ended.survivors) == (0, [0])


@every_form
@pytest.mark.parametrize("best", [0, 1])
def test_two_systems_far_apart(form, best):
    ended = job(form, outputs_for(form, np.roll([3.0, -3.0], best))).run()
    assert (ended.report.best, ended.survivors) == (best, [best])


@every_form
@pytest.mark.parametrize("correlation", [0.0, 1.0], ids=["in mean", "in every output"])
def test_exact_ties_end(form, correlation):
    ended = job(form, Outputs([2.0, 2.0, 2.0, -4.0], correlation=correlation)).run()
    assert ended.report.best in (0, 1, 2)
    assert ended.procedure.finished or "budget" in FORMS[form]


@every_form
@pytest.mark.parametrize("means", [[0.0, 2.0, 1.0], [2.0, 0.0, 2.0]])
def test_a_deterministic_model_ends_quickly_with_its_best(form, means):
    ended = job(form, Outputs(means, sd=0.0)).run()
    assert means[ended.report.best] == 2.0
    assert sum(ended.counts) <= 2000
    if "variance" not in FORMS[form]:
        assert ended.report.guarantee.kind == "none"
        assert any("deterministic" in warning for warning in ended.report.warnings)


@every_form
def test_constant_systems_tied_at_the_top_end(form):
    ended = job(form, Outputs([2.0, 2.0, -3.0], sd=[0, 0, 1])).run()
    assert ended.report.best in (0, 1)
    if max(ended.counts[:2]) > 1:
        assert any("not taken for certainty" in warning for warning in ended.report.warnings)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "multinomial"])
def test_a_constant_start_does_not_pass_for_certainty(form):
    """Two systems are constant and a hair apart, among noisy ones. The gap proves nothing, so the first look
    must not part them. A knockout or a bootstrap may be done at once, with a claim that allows for the gap."""
    running = job(form, Outputs([1.0, 1.001, 0.5, 0.5], sd=[0, 0, 1, 1]))
    first_stage = running.kind.first_stage(running.params, running.problem)
    while running.procedure.told < first_stage:
        running.step()
    report = running.procedure.report()
    assert running.procedure.alive[0] or report.guarantee.kind == "none" or report.guarantee.kind == "pgs"
    if report.guarantee.kind == "pgs":
        assert report.guarantee.delta > 0.1


@every_form
def test_a_budget_that_cuts_it_short_weakens_the_claim(form):
    whole, budget = job(form).run(), cutting_budget(form)
    if budget is None:
        with pytest.raises(InputError, match="budget"):
            job(form, budget=sum(whole.counts) - 1)
        return
    cut = job(form, budget=budget).run()
    promised, left = whole.report.guarantee, cut.report.guarantee
    assert sum(cut.counts) <= budget
    assert cut.report.best in cut.survivors
    if "budget" not in FORMS[form]:
        assert not cut.procedure.finished
        assert left.kind != "pcs"
        assert left.kind not in FINAL_KINDS or left.delta > promised.delta or left.level < promised.level
        assert left.needs_lead == (promised.needs_lead and left.kind == "pgi")


@pytest.mark.parametrize("form", [form for form in FORMS if name_of(form) not in ("sttb", "dsttb", "fbkt")])
def test_a_job_stopped_by_its_budget_carries_on(form, tmp_path):
    whole = select(form)
    first_stage = job(form).kind.first_stage(job(form).params, job(form).problem)
    budget, path = (first_stage + whole.replications) // 2, tmp_path / "job.ckpt"
    cut = select(form, budget=budget, checkpoint=path)
    assert cut.replications <= budget < whole.replications
    carried_on = select(form, checkpoint=path)
    assert carried_on.replications > cut.replications
    assert (carried_on.systems["n"] >= cut.systems["n"]).all()
    assert carried_on.guarantee["kind"] == whole.guarantee["kind"]
    if "budget" not in FORMS[form]:
        assert (cut.stopped_by, carried_on.stopped_by) == ("budget", "procedure")
    if name_of(form) in ("bechhofer", "rinott", "nsgs", "gsp", "paulson", "kn", "biz", "kt", "best_vs_standard"):
        assert np.array_equal(carried_on.systems["n"], whole.systems["n"])


@pytest.mark.parametrize("form", [form for form in FORMS if "quantile" not in form])
def test_batch_means_are_the_procedure_on_means_of_replications(form):
    """Each replication has four times the variance, so that a mean of four has the usual one."""
    changes = {key: 4 * FORMS[form][key] for key in ("variance", "budget") if key in FORMS[form]}
    model = {"name": "normal", "params": {"means": MEANS.tolist(), "sd": 2.0, "correlation": 0.5}}
    plan = prepare({"model": model, "seed": 7, "crn": FORMS[form].get("crn", False), "procedure": DELTA})
    keys = pack(np.arange(len(MEANS))[:, None], np.arange(4 * 1024)).ravel()
    batched = Outputs(MEANS)
    batched.table = Simulator(plan.recipe).run(Task(keys)).outcome.values.reshape(len(MEANS), -1, 4).mean(axis=2)
    expected = job(form, batched).run()
    result = select(form, model_params=model["params"], seed=7, batch_means=4, **changes)
    assert result.systems["n"].tolist() == [4 * n for n in expected.counts]
    assert result.systems["mean"] == pytest.approx(expected.procedure.moments.mean)
    assert (result.survivors, result.replications) == (expected.survivors, 4 * sum(expected.counts))


@every_procedure
def test_crn_is_accepted_or_refused_with_alternatives(name):
    if catalogue.find(name).accepts_crn:
        assert select(name, crn=True).replications > 0
    else:
        with pytest.raises(InputError, match=r"^crn: .*independent.*race.*kn"):
            select(name, crn=True)


@every_form
@settings(max_examples=5, deadline=None, derandomize=True, database=None)
@given(
    systems=st.lists(
        st.tuples(st.sampled_from([-2.0, 0.0, 0.5, 1.0]), st.sampled_from([0.0, 0.5, 1.0])), min_size=1, max_size=7
    ),
    whole_numbers=st.booleans(),
    spare=st.integers(0, 300),
    seed=st.integers(0, 2**32),
)
def test_any_job_keeps_its_books(form, systems, whole_numbers, spare, seed):
    means, sd = zip(*systems, strict=True)
    outputs = outputs_for(form, means, sd=sd, seed=seed, shape=np.round if whole_numbers else None)
    unlimited = job(form, outputs)
    budget = unlimited.kind.first_stage(unlimited.params, unlimited.problem) + spare
    ended = job(form, outputs, budget=budget).run()
    procedure, report = ended.procedure, ended.report
    assert sum(ended.counts) == procedure.told == procedure.spent <= budget and not procedure.pending
    assert report.best in ended.survivors or (not ended.survivors and "standard" in FORMS[form])
    assert (report.guarantee.level is None) == (report.guarantee.kind == "none") == (report.guarantee.basis == "none")
    values = [[] for _ in means]
    for request in ended.told:
        for system, value in zip(request.system.repeat(request.count), outputs.of(request), strict=True):
            values[system].append(value)
    assert procedure.moments.mean == pytest.approx([np.mean(each or [0]) for each in values])
    assert archive.decode(archive.encode(procedure.save()))["told"] == procedure.told


EXTREMES = [0, 1, 2, 3, 10**7, 10**30, 5e-324, 1e-300, 1e-50, 1e-12, 0.5, 1 - 1e-16, 1e50, 1e308, -1e308]
ODD = [
    True,
    None,
    "pooled",
    [],
    [2, 3],
    [1e308, 1e-308],
    {},
    {"name": []},
    {"name": "gsp", "n0": 2},
    {"name": "bipass"},
]


@every_form
def test_checking_extreme_input_raises_only_input_errors(form):
    kind, rng, accepted = catalogue.find(name_of(form)), np.random.default_rng(0), 0
    usual = {key: value for key, value in FORMS[form].items() if key not in ("budget", "crn")}
    fields, values = list(kind.Parameters.model_fields), EXTREMES + ODD
    for _ in range(250):
        changes = {str(rng.choice(fields)): values[rng.integers(len(values))] for _ in range(rng.integers(3))}
        k, budget = int(rng.choice([1, 2, 1000, 10**7])), [None, 10**12][rng.integers(2)]
        with contextlib.suppress(InputError), np.errstate(over="raise", invalid="raise"):
            params = validate(kind.Parameters, usual | changes)
            kind.check(params, Problem(k, crn=FORMS[form].get("crn", False), budget=budget))
            accepted += 1
    assert accepted


@pytest.mark.parametrize(
    ("name", "k", "parameters", "field"),
    [
        ("sttb", 3, {"n": [5, 5]}, "procedure.n"),
        ("sttb", 2, {"n": [5, 6], "crn": True}, "procedure.n"),
        ("sttb", 2, {"n": [5, 6], "on_error": "drop"}, "procedure.n"),
        ("sttb", 100, {"n": 10**6, "crn": True}, "procedure.n"),
        ("bechhofer", 5, {"delta": 1e-9, "variance": 1.0}, "procedure.delta"),
        ("bechhofer", 5, {"delta": 1.0, "variance": 1e300}, "procedure.variance"),
        ("rinott", 5, {"delta": 1e-300}, "procedure.delta"),
        ("rinott", 5, {"delta": 1.0, "alpha": 1e-300}, "procedure.alpha"),
        ("rinott", 10**6, {"delta": 1.0, "n0": 2}, "procedure.n0"),
        ("gsp", 5, {"delta": 1.0, "screen_alpha": 0.05}, "procedure.screen_alpha"),
        ("paulson", 5, {"delta": 1.0, "correlation": 0.5}, "procedure.correlation"),
        ("paulson", 5, {"delta": 1.0, "n0": 1}, "procedure.n0"),
        ("kn", 10**6, {"delta": 1.0}, "systems"),
        ("kn", 10**4, {"delta": 1.0, "update_variance": True}, "procedure.update_variance"),
        ("kn", 5, {"delta": 1.0, "decoupled": True, "crn": True}, "crn"),
        ("biz", 3, {"delta": 1.0, "variance": [1.0, 2.0]}, "procedure.variance"),
        ("kt", 10**5, {"delta": 1.0, "group": 2000}, "procedure.group"),
        ("screen_select", 5, {"delta": 1.0, "select": {"name": "kn"}}, "procedure.select.name"),
        ("screen_select", 5, {"delta": 1.0, "select": {"name": "paulson", "pac": False}}, "procedure.select.pac"),
        ("screen_select", 5, {"delta": 1.0, "select": "bechhofer"}, "procedure.select.variance"),
        ("screen_select", 5, {"delta": 1.0, "select": "rinott", "crn": True}, "crn"),
        ("screen_select", 5, {"delta": 1.0, "screen": "bipass"}, "procedure.screen"),
        ("screen_select", 5, {"delta": 1.0, "screen": {"name": "sttb", "n": [5]}}, "procedure.screen.n"),
        ("screen_select", 5, {"delta": 1.0, "screen_delta": 1.0}, "procedure.screen_delta"),
        ("screen_select", 5, {"delta": 1.0, "screen_alpha": 0.05}, "procedure.screen_alpha"),
        ("pss", 5, {"standard": 0.0}, "budget"),
        ("bipass", 5, {"budget": 100, "c": 5.0}, "procedure.c"),
    ],
)
def test_a_job_that_cannot_run_is_refused_by_field(name, k, parameters, field):
    with pytest.raises(InputError) as refused:
        Drive(name, Outputs(np.zeros(k)), **parameters)
    assert refused.value.field == field


@pytest.mark.parametrize("name", ["rinott", "kn", "biz"])
def test_a_delta_that_the_noise_puts_out_of_reach_is_refused_after_the_first_stage(name):
    with pytest.raises(InputError, match=r"procedure\.delta"):
        drive(name, Outputs(MEANS), delta=1e-20)
    assert sum(drive(name, Outputs(MEANS), delta=1e-20, budget=300).counts) <= 300


@pytest.mark.parametrize("form", ["bechhofer", "paulson", "paulson pac", "biz known"])
def test_a_variance_that_the_data_contradict_voids_the_claim(form):
    outputs = Outputs([1.0] * 10, sd=[1] * 9 + [10])
    report = job(form, outputs, delta=0.25).run().report
    assert report.guarantee.kind == "none" and any("contradict" in warning for warning in report.warnings)
    assert "This assumes" in job(form).run().report.guarantee.statement


@every_form
def test_it_can_be_forecast_and_run_again_on_its_kept_replications(form, monkeypatch):
    monkeypatch.setattr("shortlist.engine.forecast.estimation.MULTIPLES", (2,))
    monkeypatch.setattr("shortlist.engine.forecast.estimation.STEPS", 0)
    result = select(form)
    assert np.bincount(result.runs()["index"], minlength=len(MEANS)).tolist() == result.systems.n.tolist()
    again = result.extend()
    assert (again.best, again.reused) == (result.best, result.replications)
    low, high = select(form, call=shortlist.estimate).replications
    assert low / 10 <= result.replications <= 10 * high
