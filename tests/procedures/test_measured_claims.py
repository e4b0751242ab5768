"""The short form of `python -m validation`: every claim in slippage, and the checks themselves."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import shortlist
from shortlist.procedures import catalogue
from shortlist.procedures.fixed_precision.rinott import Rinott
from validation import __main__ as command
from validation import claims, markdown, published, questions
from validation.cells import Cache
from validation.comparisons import comparison_claims
from validation.hard_claims import hard_claims
from validation.problems import SKEWED, Problem
from validation.variants import VARIANTS

RUNS = 80
SHORT = [claims.claim_of(variant, variant.problems()[0], RUNS) for variant in VARIANTS if not variant.bayesian]


BATCH, MISSED = 45, 0.1


def at_its_level(failures_in):
    """Wald's sequential test of 95% against 90%, which passes 90% with a chance of at most `MISSED`.

    A claim with room to spare passes within a batch or two, and one in doubt gets as many runs as it takes.
    """
    evidence = 0.0
    for batch in itertools.count():
        failures = failures_in(batch)
        evidence += failures * math.log(0.10 / 0.05) + (BATCH - failures) * math.log(0.90 / 0.95)
        if not math.log(MISSED) < evidence < math.log(len(SHORT) / claims.FALSE_ALARM):
            return evidence < 0


@pytest.mark.slow
@pytest.mark.parametrize("claim", SHORT, ids=lambda claim: claim.row)
def test_the_claim_holds_in_slippage(claim):
    def failures_in(batch):
        found = replace(claim.cell, name=f"{claim.cell.name} {batch}", runs=BATCH).measure()["claim"]
        assert found["made"] == BATCH
        return BATCH * (1 - found["coverage"]["estimate"])

    assert at_its_level(failures_in)


@pytest.mark.parametrize(("level", "least", "most"), [(0.95, 0.995, 1), (0.90, 0, MISSED)])
def test_that_test_tells_95_from_90_percent(level, least, most):
    rng = np.random.default_rng(0)
    assert least <= np.mean([at_its_level(lambda _: rng.binomial(BATCH, 1 - level)) for _ in range(2000)]) <= most


@pytest.mark.parametrize("variant", [each for each in VARIANTS if each.bayesian], ids=lambda each: each.label)
def test_a_posterior_claim_holds_over_random_means(variant):
    coverage = claims.claim_under_prior(variant, RUNS).cell.measure()["claim"]["coverage"]["estimate"]
    assert round(coverage * RUNS) >= stats.binom.ppf(claims.FALSE_ALARM / len(VARIANTS), RUNS, 0.95)


def test_every_procedure_that_can_claim_something_is_measured():
    unlisted = set(catalogue.CLASSES) - {variant.name for variant in VARIANTS}
    assert unlisted == {"ucb", "fbkt", "pareto", "plausible", "compare"} and comparison_claims(RUNS)
    assert {"pareto", "plausible"} <= {job["procedure"] for job in questions.settings().values()}
    assert {claim.row.partition(",")[0] for claim in hard_claims(RUNS)} == {variant.name for variant in VARIANTS}


class Hasty(Rinott):
    """Skips the second stage, and claims as if it had not."""

    def begin(self):
        self.settle()


def test_a_procedure_that_overclaims_fails_the_run(monkeypatch, tmp_path, capsys):
    honest = next(claim for claim in SHORT if claim.row == "rinott")
    job = honest.cell.job | {"procedure": {"name": Hasty, "delta": 1.0, "n0": 8}}
    monkeypatch.setattr(command, "all_claims", lambda runs: [replace(honest, cell=replace(honest.cell, job=job))])
    assert command.main(["rinott", "--cache", str(tmp_path)]) == 1
    assert "FAILED rinott: slippage, equal" in capsys.readouterr().out


def test_a_cached_cell_is_measured_again_only_when_its_outcome_changes(tmp_path):
    cache, cell = Cache(tmp_path), replace(next(claim for claim in SHORT if claim.row == "rinott").cell, runs=5)
    changed = replace(cell, job=cell.job | {"model_params": cell.job["model_params"] | {"sd": 5}})
    assert [cache.update(each, 0, fresh=False) for each in (cell, cell, changed)] == [True, False, True]


@pytest.mark.parametrize("output", ["normal", *SKEWED])
def test_a_problem_has_the_truth_that_it_is_scored_by(output):
    problem = Problem("slippage", output=output)
    job = {key: value for key, value in problem.job().items() if key != "true_means"} | {"seed": 1, "workers": 0}
    systems = shortlist.select(**job, procedure="equal", budget=200_000).systems
    assert (np.abs(systems.mean - problem.means) < 4 * systems.std_error).all()
    wins = shortlist.select(**job, procedure="multinomial", ratio=1.0001, n=20_000).details
    assert wins.win_share == pytest.approx(problem.chances_of_winning().max(), abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("check", published.optimal_shares(20_000, 3), ids=lambda check: check.what)
def test_the_shares_approach_the_rate_optimal_ones(check):
    assert check.cell.measure()["overlap"]["estimate"] > 0.9


def test_crn_shrinks_the_subset_of_queues():
    independent, common = (check.cell.study(4)[0].subset_size.estimate for check in published.crn_on_the_queue())
    assert common < 6 < 10 < independent


def test_the_page_has_a_row_for_every_claim_and_check():
    page = (command.ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    rows = [markdown.row_name(claim.row) for claim in command.all_claims()] + [c.what for c in published.all_checks()]
    assert [row for row in rows if f"| {row} |" not in page] == []
