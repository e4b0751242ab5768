"""Scores results against the true means: one run at a time, then many with confidence intervals."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np
from scipy.special import betainc, stdtrit

from shortlist.procedures.protocol.guarantees import GuaranteeJson
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask
from shortlist.procedures.statistics.intervals import of_share
from shortlist.studies import questions
from shortlist.studies.study_json import FigureName, Interval, JudgedClaim, Performance

_NONE: Ints = np.empty(0, dtype=np.int64)
FIGURES: tuple[FigureName, ...] = get_args(FigureName)


class Verdict(NamedTuple):
    """How one claim fared.

    A claim about each of several systems lists those `lost` out of `covers`. Any other has an `error`: 0 or 1,
    or for EFER the share lost. `unjudged` says why the truth at hand cannot settle it.
    """

    error: float = 0.0
    lost: Ints = _NONE
    covers: int = 1
    unjudged: str | None = None


class Score(NamedTuple):
    seed: int
    selected: int | None
    stopped_by: str
    figures: tuple[float, ...]  # in the order of FIGURES
    guarantee: GuaranteeJson
    verdict: Verdict | None  # None when nothing was claimed
    warned: bool = False
    side_claims: Mapping[str, bool] = {}


@dataclass(frozen=True)
class Judge:
    """Scores one procedure. `truth` is multiplied by `sign`, so larger is better.

    `given` says that the truth was given for this procedure, and so is of whatever it compares. `outputs` has the
    true means of the formulas that `limits` and further objectives name, in the user's direction.
    """

    truth: Floats
    sign: float
    tolerance: float
    procedure: str
    params: dict[str, Any]
    given: bool
    limits: Sequence[Limit] = ()
    outputs: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def _meets(self) -> Mask:
        return questions.meeting(self.limits, self.outputs, len(self.truth), with_margin=False)

    @cached_property
    def _roomy(self) -> Mask:
        """The systems that a selection is compared with: those that meet the limits with their margins."""
        return questions.meeting(self.limits, self.outputs, len(self.truth), with_margin=True)

    @cached_property
    def _rounding(self) -> float:
        """Means that differ by less than this are equal: 0.3 - 0.2 must count as a lead of 0.1."""
        return 16 * float(np.spacing(np.abs(self.truth).max()))

    def _at_least(self, value: float) -> Mask:
        return self.truth >= value - self._rounding

    @cached_property
    def _standard(self) -> float:
        """The value of selecting nothing, for a procedure that compares with a standard."""
        return float(self.sign * self.params["standard"]) if self.procedure == "best_vs_standard" else -math.inf

    @cached_property
    def _best(self) -> float:
        return max(float(self.truth[self._roomy].max(initial=-math.inf)), self._standard)

    @cached_property
    def _protected(self) -> Mask:
        """The systems whose loss is a false elimination."""
        if self.procedure == "pss":
            return self._at_least(self.sign * self.params["standard"])
        top, target = self.params.get("top"), self.params.get("target")
        ranked = np.sort(self.truth[self._roomy])
        bar = float(ranked[-min(top, len(ranked))]) if isinstance(top, int) and len(ranked) else self._best
        return self._roomy & self._at_least(min(bar, self.sign * target) if isinstance(target, float) else bar)

    def score(self, result: Mapping[str, Any], systems: Mapping[str, Any] | None = None) -> Score:
        kept = np.zeros(len(self.truth), dtype=bool)
        kept[result["survivors"]] = True
        selected = result["best"]["index"] if result["best"] and kept.any() else None
        value = self._standard if selected is None else float(self.truth[selected])
        loss = 0.0 if value >= self._best else self._best - value
        if selected is not None and not self._meets[selected]:
            loss = math.inf
        figures = (
            float(loss <= self._rounding),
            float(loss <= self.tolerance + self._rounding),
            float((self._protected & ~kept).sum() / (self._protected.sum() or 1)),
            loss if loss < math.inf else math.nan,
            result["survivor_count"],
            result["replications"],
            result["timing"]["wall_s"],
        )
        guarantee = result["guarantee"]
        verdict = None if guarantee["kind"] == "none" else self._verdict(result, kept, loss)
        of_means = (
            systems is not None and self.procedure != "multinomial" and self.params.get("statistic", "mean") == "mean"
        )
        side = questions.side_claims(result, systems or {}, self.truth, self.sign, self.outputs) if of_means else {}
        warned = bool(result.get("warnings"))
        return Score(result["seed"], selected, result["stopped_by"], figures, guarantee, verdict, warned, side)

    def _verdict(self, result: Mapping[str, Any], kept: Mask, loss: float) -> Verdict:
        guarantee = result["guarantee"]
        kind, delta = guarantee["kind"], guarantee["delta"]
        if not self.given and (self.procedure == "multinomial" or self.params.get("statistic", "mean") != "mean"):
            return Verdict(unjudged="the claim is not about means; give the procedure its own truth")
        if kind in ("pareto", "pareto_pgi"):
            return Verdict(float(not questions.pareto_holds(result, self.outputs, kept, self._meets, self._roomy)))
        if kind in ("constrained_pgs", "top_pgs"):
            top, slack = self.params["top"], delta + self._rounding
            chosen = kept & (top > 1 or np.arange(len(kept)) == (result["best"] or {}).get("index"))
            return Verdict(float(not questions.top_holds(self.truth, chosen, self._meets, self._roomy, top, slack)))
        if kind == "constrained_pgi":
            return Verdict(
                float(self._roomy.any() and not (kept & self._meets & self._at_least(self._best - delta)).any())
            )
        if self._standard >= self._best - self._rounding:
            return Verdict(float(not result["details"]["standard_survives"]))
        if guarantee["needs_lead"] and not self._leads(delta):
            return Verdict(unjudged="the best system does not have the lead that the claim assumes")
        slack = (0.0 if guarantee["needs_lead"] else delta or 0.0) + self._rounding
        good = self.truth >= self._best - slack
        if kind == "posterior_pgs" and 1 < kept.sum() < len(kept):
            return Verdict(float(self.truth[~kept].max() - self.truth[kept].min() > slack))
        if kind in ("pcs", "pgs", "posterior_pgs"):
            return Verdict(float(loss > slack))
        if kind == "pgi":
            return Verdict(float(not (good & kept).any()))
        if kind == "setwise_pgs":
            return Verdict(float((good & ~kept).any()))
        if kind == "efer" and delta is not None:
            return Verdict(float((good & ~kept).sum() / good.sum()))
        each = self._protected if kind == "efer" else good
        return Verdict(lost=np.flatnonzero(each & ~kept), covers=max(int(each.sum()), 1))

    def _leads(self, delta: float | None) -> bool:
        second, first = np.sort(np.append(self.truth, self._standard))[-2:]
        needed = second * self.params["ratio"] if self.procedure == "multinomial" else second + (delta or 0.0)
        return bool(first >= needed - self._rounding)


def share_interval(count: float, runs: int, confidence: float) -> Interval:
    """The exact binomial interval of Clopper and Pearson."""
    low, high = of_share(count, runs, 1 - confidence)
    return {"estimate": count / runs, "low": low, "high": high}


def mean_interval(values: Floats, confidence: float) -> Interval:
    """The t interval, over the values that exist."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return {"estimate": float(values[0]) if len(values) else None, "low": None, "high": None}
    mean = float(values.mean())
    half = float(stdtrit(len(values) - 1, (1 + confidence) / 2) * values.std(ddof=1)) / math.sqrt(len(values))
    return {"estimate": mean, "low": max(mean - half, 0.0), "high": mean + half}


def summarise(scores: Sequence[Score], confidence: float) -> Performance:
    column = dict(zip(FIGURES, np.array([score.figures for score in scores]).T, strict=True))

    def share(count: float) -> Interval:
        return share_interval(float(count), len(scores), confidence)

    silent = _claim([score._replace(verdict=None) if score.warned else score for score in scores], confidence)
    return {
        "pcs": share(column["pcs"].sum()),
        "pgs": share(column["pgs"].sum()),
        "false_eliminations": share(column["false_eliminations"].sum()),
        "opportunity_cost": mean_interval(column["opportunity_cost"], confidence),
        "subset_size": mean_interval(column["subset_size"], confidence),
        "replications": mean_interval(column["replications"], confidence),
        "seconds": mean_interval(column["seconds"], confidence),
        "warned": share(sum(score.warned for score in scores)),
        "side_claims": {
            name: share(sum(score.side_claims.get(name, True) for score in scores))
            for name in sorted({name for score in scores for name in score.side_claims})
        },
        "stopped_by": dict(Counter(score.stopped_by for score in scores)),
        "claim": _claim(scores, confidence) | {"unwarned": silent["coverage"], "unwarned_p_value": silent["p_value"]},
    }


def _claim(scores: Sequence[Score], confidence: float) -> JudgedClaim:
    """A guarantee bounds the chance of making a claim that is false, so a run that claims nothing is no failure."""
    made = [(score.guarantee, score.verdict) for score in scores if score.verdict is not None]
    statements = Counter(guarantee["statement"] for guarantee, _ in made).most_common(1)
    usual = next((each for each, _ in made if each["statement"] == statements[0][0]), scores[0].guarantee)
    claim: JudgedClaim = {**usual, "made": len(made), "coverage": None, "p_value": None, "held": None, "note": None}
    if not made:
        return claim | {"note": "no claim was made"}
    if reason := next((verdict.unjudged for _, verdict in made if verdict.unjudged), None):
        return claim | {"note": reason}
    runs, level = len(scores), min(guarantee["level"] or 0.0 for guarantee, _ in made)
    covers = max(verdict.covers for _, verdict in made)
    worst = np.bincount(np.concatenate([verdict.lost for _, verdict in made]), minlength=1).max()
    failures = sum(verdict.error for _, verdict in made) + int(worst)
    # The system lost most often was picked out of `covers`, which the test and the interval allow for.
    p_value = min(covers * float(betainc(failures, runs - failures + 1, 1 - level)), 1.0) if failures else 1.0
    coverage = share_interval(runs - failures, runs, 1 - (1 - confidence) / covers)
    claim |= {"level": level, "coverage": coverage, "p_value": p_value}
    if claim["kind"] == "posterior_pgs":
        return claim | {"note": "a posterior probability promises no frequency at fixed means"}
    return claim | {"held": p_value >= (1 - confidence) / 2, "note": None}
