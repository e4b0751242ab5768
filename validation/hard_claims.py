"""The cells of the hard suite, and the test that they must pass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from shortlist.drafting.draft import draft
from shortlist.procedures import catalogue
from shortlist.studies.running import Runner
from shortlist.studies.scoring import Judge, summarise
from validation.cells import Cell
from validation.claims import FALSE_ALARM, Claim
from validation.hard import PROBLEMS, Hard, forms

# Shares of the usual number of runs: most go to the default and to plain skew, whose shortfalls are small.
DEFAULT_SHARE, OTHER_SHARE = 0.2, 0.03
BY_SIZE = {100: 0.4, 2000: 0.15}  # where one run is dear
FEWEST_RUNS = 5
MUST_HOLD = ("race", "race, other form", "race, bounds", "pss, bounds")


@dataclass(frozen=True)
class HardCell(Cell):
    """A run in which the rare event never happened counts as claiming nothing: no rule could allow for it.

    `warned` is whether the result says that its claim may not hold, by a warning or in its statement. The note on
    unchecked skew counts only where skew is the problem.
    """

    problem: Hard = PROBLEMS[0]

    def measure(self, workers: int = 0, runs: int | None = None) -> dict[str, Any]:
        spec, problem = dict(self.job["procedure"]), self.problem
        winning, sign = spec.pop("truth", None), 1.0 if self.job["goal"] == "max" else -1.0
        params = catalogue.find(spec["name"]).Parameters(**{key: spec[key] for key in spec if key != "name"})
        truth = winning() if winning else problem.means
        judge, scores, warnings = (
            Judge(truth, sign, problem.delta, spec["name"], params.model_dump(), bool(winning)),
            [],
            0,
        )
        drafted = draft(**self.job | {"procedure": spec}, seed=self.seed, workers=0)
        runner = Runner([drafted.checked()], [], None, drafted.model)
        for run in range(runs or self.runs):
            result, systems = runner.run(0, self.seed + run)
            score, claim = judge.score(result, systems), result["guarantee"]
            own = [each for each in claim["assumption_codes"] if each["code"] != "no_rare_events"]  # all state that one
            says = bool(result["warnings"] or own) or claim["kind"] == "posterior_pgs"
            says |= claim["caveat"] is not None and claim["caveat"]["code"] == "not_normal"
            says |= problem.noise == "exponential" and any(n["code"] == "unchecked_skew" for n in result["note_codes"])
            shown = not problem.has_event or (systems["output:event"] > 0).any()
            scores.append(score._replace(warned=says) if shown else score._replace(verdict=None, side_claims={}))
            warnings += bool(result["warnings"])
        return summarise(scores, 0.95) | {"warnings": warnings}

    def fingerprint(self) -> str:
        return str(self.measure(runs=1)["replications"])


@dataclass(frozen=True)
class HardClaim(Claim):
    def fails(self, found: dict[str, Any], among: int) -> bool:
        """The default must hold its level. Any other must hold it in the runs that do not say otherwise."""
        p_value = found["claim"]["p_value" if self.row in MUST_HOLD else "unwarned_p_value"]
        return p_value is not None and p_value < FALSE_ALARM / among


def hard_claims(runs: int) -> list[Claim]:
    claims: list[Claim] = []
    for place, problem in enumerate(PROBLEMS):
        for crn in (False, True):
            sign = 1.0 if place % 2 == crn else -1.0
            for row, spec in forms(problem, crn, sign).items():
                closely = row == "race" or problem.noise == "exponential"
                share = (DEFAULT_SHARE if closely else OTHER_SHARE) * BY_SIZE.get(problem.k, 1)
                name = f"hard{', CRN' if crn else ''}: {row}: {problem.name}"
                job = problem.job(crn, sign, row) | {"procedure": spec}
                cell = HardCell(name, job, max(round(runs * share), FEWEST_RUNS), problem=problem)
                claims.append(HardClaim("hard under CRN" if crn else "hard", row, problem.name, cell, binding=True))
    return claims


def warning_rate(claims: list[Claim], found: dict[str, dict[str, Any]]) -> float:
    """The share of runs on normal output that drew a warning, where the procedure's assumptions hold."""
    cells = [
        claim.cell
        for claim in claims
        if isinstance(claim.cell, HardCell) and claim.cell.problem.normal and claim.row not in ("bechhofer", "paulson")
    ]
    cells = [cell for cell in cells if cell.name in found]
    return sum(found[cell.name]["warnings"] for cell in cells) / max(sum(cell.runs for cell in cells), 1)
