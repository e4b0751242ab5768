"""The stage that runs an answer's systems in many worlds, in passes. A request is one world of one pass.

Of a large field, a first pass over a few far worlds picks the rivals. The next runs each system once in every world.
Later ones add runs of the systems whose noise still matters. The last may price a safer system on the inputs as given.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Literal, TypedDict

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.job.uncertain import RUNS_A_SYSTEM, SCOUTED_WORLDS, SIMULATION
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.engine.uncertain.evidence import Evidence, Inquiry
from shortlist.engine.uncertain.figures import InputSummary, UncertaintyJson
from shortlist.models.streams import pack
from shortlist.models.uncertain.worlds import AS_GIVEN, RUNS, first_number
from shortlist.procedures import Request
from shortlist.procedures.statistics.across_worlds import WorldFit
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

MOST_RUNS = RUNS - 1  # of a system in a world, whose last number is for scouting
SCOUTING_SHARE, FAR_SHARE = 0.3, 0.25  # of what the stage may spend, and of the worlds
PRICING_SHARE, MOST_PRICED = 0.04, 50  # of what it may spend; and runs of each of the two systems
FEW_OBSERVATIONS, FEW_BLOCKS = 30, 15


class Pass(TypedDict):
    """In each of the `worlds`, `count` runs of each system from its `first`. `values` has those of the worlds told."""

    purpose: Literal["scout", "run", "price"]
    worlds: Ints
    systems: Ints
    first: Ints
    count: Ints
    values: list[Floats]


class InManyWorlds(Stage):
    name = "uncertainty"

    def __init__(self, context: Context, inquiry: Inquiry) -> None:
        super().__init__(context)
        job, self.inquiry, self.batch = context.job, inquiry, 1
        self.worlds, self.allowance = job.worlds, job.allowance
        self.most = self.allowance.usual[1]  # replications
        if budget := job.spec.budget.replications:
            spent = sum(each.told for each in context.stages if not each.repeats)
            spent += context.exclusions.wasted * job.common.batch_means
            self.most = min(self.most, max(budget - spent, self.allowance.reserved(budget)))
        self._size_passes()
        self.passes: list[Pass] = []
        self.done = False

    def _size_passes(self) -> None:
        """Fit the stage to what it may spend. A tight budget gives up worlds first, and then rivals."""
        allowance, k, needed = self.allowance, len(self.inquiry.systems), self.inquiry.needed
        scouting = min(allowance.scouting, int(SCOUTING_SHARE * self.most), self.most - allowance.least)
        self.scouted = scouting // SCOUTED_WORLDS if scouting > SCOUTED_WORLDS * allowance.systems else 0
        room, fewest = self.most - self.scouted * SCOUTED_WORLDS, allowance.fewest_worlds
        self.size = max(min(k, allowance.systems, room // fewest - allowance.needed), needed)  # systems
        self.count = int(np.clip(room / (RUNS_A_SYSTEM * self.size), fewest, allowance.worlds))  # worlds
        self.pricing = min(int(PRICING_SHARE * self.most) // 2, MOST_PRICED)

    @cached_property
    def _features(self) -> dict[str, Floats]:
        return {name: each.features(self.count) for name, each in self.worlds.inputs.items()}

    def _evidence(self) -> Evidence:
        """Gather the passes that are whole. A first one that was cut short has the worlds that it reached."""
        parts, count = dict[int, list[Floats]](), self.count
        for each in (each for each in self.passes if each["purpose"] == "run" and each["values"]):
            if not parts or len(each["values"]) == count:
                count = len(each["values"])
                for system, part in _by_system(each).items():
                    parts.setdefault(system, []).append(part)
        runs = {system: np.concatenate(each, axis=1) for system, each in parts.items()}
        fit = WorldFit({name: each[:count] for name, each in self._features.items()})
        return Evidence(runs, fit, self.context.facts.outputs, self.context.job.spec.statistics)

    def _far_worlds(self) -> Ints:
        """Pick worlds that are far from the inputs as given, and from each other."""
        points = np.column_stack([each[:, :2] for each in self._evidence().fit.bases.values()])
        far = np.argsort(-np.linalg.norm(points, axis=1), kind="stable")
        far = far[: max(int(FAR_SHARE * self.count), SCOUTED_WORLDS)]
        picked, nearest = [0], np.full(len(far), np.inf)
        while len(picked) < min(SCOUTED_WORLDS, len(far)):
            nearest = np.minimum(nearest, np.linalg.norm(points[far] - points[far[picked[-1]]], axis=1))
            nearest[picked] = -1
            picked.append(int(nearest.argmax()))
        return np.sort(far[picked])

    def _first_passes(self) -> Pass:
        systems, needed = self.inquiry.systems, self.inquiry.needed
        if self.scouted and not self.passes:  # the likeliest rivals, and a spread of the rest
            near, rest = systems[: self.scouted // 2], systems[self.scouted // 2 :]
            spread = (
                [rest[j] for j in np.linspace(0, len(rest) - 1, self.scouted - len(near), dtype=int)] if rest else []
            )
            return _pass("scout", self._far_worlds(), dict.fromkeys([*near, *spread], (MOST_RUNS, 1)))
        if self.scouted:
            rows = _by_system(scouts := self.passes[0])
            found = self.inquiry.pick_rivals(scouts["systems"], np.array(list(rows.values())), self._evidence())
            systems = list(dict.fromkeys([*systems[: needed + self.size // 6], *found]))
        return _pass("run", np.arange(self.count), dict.fromkeys(systems[: self.size], (0, 1)))

    def _next_pass(self) -> Pass | None:
        if not any(each["purpose"] == "run" for each in self.passes):
            return self._first_passes()
        if self.passes[-1]["purpose"] == "price":
            return None
        evidence, anchor = self._evidence(), self.inquiry.anchor
        has = {system: runs.shape[1] for system, runs in evidence.runs.items()}
        to_price, left = self.inquiry.to_price(evidence), self.most - self.told
        room, wanted = (left - self.pricing * len(to_price)) // self.count, has.copy()
        for system in sorted(self.inquiry.noisy(evidence), key=has.__getitem__):
            aim = min(math.ceil(1.5 * has[system]), MOST_RUNS)
            more = wanted | {each: max(wanted[each], aim) for each in (system, anchor) if each is not None}
            wanted = more if sum(more.values()) - sum(has.values()) <= room else wanted
        if runs := {system: (had, wanted[system] - had) for system, had in has.items() if wanted[system] > had}:
            return _pass("run", np.arange(self.count), runs)
        count = min(self.pricing, left // 2)
        return _pass("price", ints([AS_GIVEN]), dict.fromkeys(to_price, (0, count))) if to_price and count > 1 else None

    def ask(self) -> Request | None:
        if not (self.done or self.pending) and (not self.passes or _is_whole(self.passes[-1])):
            following = self._next_pass()
            self.passes += [following] if following else []
            self.done = following is None
        if self.done or (place := len((now := self.passes[-1])["values"]) + len(self.pending)) == len(now["worlds"]):
            return None
        return Request(now["systems"], first_number(now["worlds"][place]) + now["first"], now["count"])

    def tell(self, request: Request, values: Floats) -> None:
        self.passes[-1]["values"].append(values.reshape(request.size, -1))

    def left(self) -> tuple[int, int]:
        asked = self.told + sum(each.size for each in self.pending)
        return max(asked, min(self.allowance.usual[0], self.most)) - self.told, self.most - self.told

    def used_aside(self) -> Spans:
        spans = [NO_SPANS]
        for each in self.passes:
            numbers = first_number(each["worlds"][: len(each["values"]), None]) + each["first"]
            spans.append(Spans(pack(each["systems"], numbers).ravel(), np.tile(each["count"], len(numbers))))
        return Spans.joined(*spans)

    def own_state(self) -> Any:
        passes = [each | {"values": np.array(each["values"])} for each in self.passes]
        return {"passes": passes, "done": self.done}

    def load_own(self, state: Any) -> None:
        self.passes = [each | {"values": list(each["values"])} for each in state["passes"]]
        self.done = state["done"]

    def summary(self, answer: Answer) -> UncertaintyJson | None:
        """Conclude from the worlds so far. There is nothing to say of too few."""
        reached = next((len(each["values"]) for each in self.passes if each["purpose"] == "run"), 0)
        if reached < self.allowance.fewest_worlds:
            return None
        evidence, last = self._evidence(), self.passes[-1]
        priced = _by_system(last) if last["purpose"] == "price" and last["values"] else {}
        found: UncertaintyJson = {
            "low": None,
            "high": None,
            "shortfall": None,
            "limits": [],
            "safest": None,
            "shares": {},
            "level": 1 - self.allowance.alpha,
            "basis": "asymptotic",
            "inputs": {name: self._summary_of(name) for name in self.worlds.inputs},
            "worlds": reached,
            "systems": sorted(evidence.runs),
            "replications": self.told,
        }
        doubts = self.inquiry.fill(found, evidence, {system: runs[0] for system, runs in priced.items()}, answer)
        shares = sum((each / each.sum() for each in doubts if each.sum() > 0), np.zeros(doubts.shape[1]))
        found["shares"] = dict(
            zip([*self.worlds.inputs, SIMULATION], (shares / (shares.sum() or 1)).tolist(), strict=True)
        )
        return found

    def _summary_of(self, name: str) -> InputSummary:
        if resampler := self.worlds.observed.get(name):
            return {"observations": resampler.count, "block": resampler.block}
        return {"median": self.worlds.inputs[name].value(AS_GIVEN)}


def _pass(purpose: Literal["scout", "run", "price"], worlds: Ints, runs: dict[int, tuple[int, int]]) -> Pass:
    """Plan a pass, given each system's first run and its count."""
    systems = sorted(runs)
    first, count = (ints([runs[system][j] for system in systems]) for j in (0, 1))
    return {
        "purpose": purpose,
        "worlds": worlds,
        "systems": ints(systems),
        "first": first,
        "count": count,
        "values": [],
    }


def _is_whole(each: Pass) -> bool:
    return len(each["values"]) == len(each["worlds"])


def _by_system(each: Pass) -> dict[int, Floats]:
    """Split the values of a pass into an array for each system, by world, run and column."""
    parts = np.split(np.array(each["values"]), each["count"].cumsum()[:-1], axis=1)
    return dict(zip(each["systems"].tolist(), parts, strict=True))


def add_uncertainty(answer: Answer, now: Standing, context: Context) -> None:
    """Give a result what the worlds have shown, or say why they have shown nothing."""
    result = answer.result
    stage = next((each for each in context.stages if isinstance(each, InManyWorlds)), None)
    found = result["uncertainty"] = None if now.void or stage is None else stage.summary(answer)
    if stage is None or found is None:
        result["warnings"].append(Message("inputs_not_tried", cut=result["stopped_by"] in ("time", "user")))
        return
    if not stage.done:
        result["warnings"].append(Message("worlds_cut_short", worlds=found["worlds"]))
    for name, resampler in stage.worlds.observed.items():
        if resampler.block > 1:
            result["notes"].append(Message("resampled_in_blocks", name=name, block=resampler.block))
        if resampler.count < FEW_OBSERVATIONS or resampler.blocks < FEW_BLOCKS:
            result["notes"].append(Message("few_observations", name=name, count=resampler.count))
    if context.job.spec.model.warmup:
        result["notes"].append(Message("worlds_keep_the_warmup"))
    result["notes"].append(Message("model_taken_as_right"))
