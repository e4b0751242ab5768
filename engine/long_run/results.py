"""What a result says of a job's series: the cut and the length of each system, and the leaders' means by period."""

from __future__ import annotations

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.claims.exclusions import NAMED
from shortlist.engine.long_run.pilot import LengthPilot
from shortlist.engine.long_run.tracks import Tracks
from shortlist.engine.long_run.verdict import LengthVerdict, races_in
from shortlist.engine.results import CurveJson, WarmupJson, number
from shortlist.engine.stages.curves import Curves
from shortlist.engine.stages.stage import Context
from shortlist.engine.standing import Answer, Standing
from shortlist.models.periods.sketch import CUT, LENGTH, MEAN, STRETCHES, edges_of
from shortlist.models.streams import pack
from shortlist.models.systems import describe

MOST_DRAWN = 5  # systems


def add_series(answer: Answer, context: Context, now: Standing, front: list[int]) -> None:
    """Give a result its `series`, those of the `front` first, and its `warmup` if the job has one."""
    result, verdict, curves = answer.result, now.verdict or LengthVerdict(), dict[int, Curves]()
    raced = dict[int, Curves]()
    for race in races_in(context):
        own = race.curves
        raced |= {i: own for i in own.sums if i not in raced or own.count(i) > raced[i].count(i)}
    for stage in (each for each in context.stages if not isinstance(each, LengthPilot)):
        curves |= dict.fromkeys(stage.curves.sums, stage.curves)
    if context.job.spec.model.warmup is not None:
        result["warmup"] = _warmup(context, curves | raced, verdict)
        _add_notes(answer, context, verdict)
    if not raced:
        return
    best_first = now.index(np.argsort(-now.moments.mean, kind="stable")).tolist()
    others = (each for each in best_first if each in raced and each not in verdict.flattered)
    ranked = dict.fromkeys([*(each for each in front if each in raced), *others])
    result["series"] = [each for system in list(ranked)[:MOST_DRAWN] for each in _drawn(system, raced[system], context)]
    drawn = list(dict.fromkeys(each["output"] for each in result["series"]))
    if context.job.spec.model.warmup is None and drawn:
        result["notes"].append(Message("series_drawn", outputs=drawn))


def _drawn(system: int, curves: Curves, context: Context) -> list[CurveJson]:
    """List the curves of one system: of what the job measures, and then of its other series."""
    sketches = curves.sketches(system)
    own = {name: (each[:STRETCHES], each) for name, each in zip(curves.series, sketches, strict=True)}
    if context.job.spec.model.warmup is not None:
        others = curves.runs(pack(system, 0), pack(system + 1, 0))[1][:, len(sketches) :, -1].mean(axis=0)
        means = np.vstack([sketches[:, :STRETCHES], others[:, None].repeat(STRETCHES, axis=1)])
        longest = sketches[np.nanargmax(sketches[:, LENGTH])]
        tracked = Tracks(context, curves.series, curves.names).of_means(system, means)
        own = {name: (values, longest) for name, values in tracked.items()} | own
    found: list[CurveJson] = []
    for name, (means, sketch) in own.items():
        if np.isfinite(means).any():
            edges = edges_of(round(sketch[LENGTH]))
            held = (np.diff(edges) > 0) & np.isfinite(means)
            found.append(
                {
                    "output": name,
                    **context.job.table.identify(system),  # type: ignore[typeddict-item]
                    "n": curves.count(system),
                    "cut": round(sketch[CUT]) if np.isfinite(sketch[MEAN]) else 0,
                    "length": int(edges[-1]),
                    "periods": ((edges[:-1] + edges[1:] + 1) / 2)[held].tolist(),
                    "means": list(map(number, means[held])),
                }
            )
    return found


def _warmup(context: Context, curves: dict[int, Curves], verdict: LengthVerdict) -> WarmupJson:
    pilots, rows = [each for each in context.stages if isinstance(each, LengthPilot)], np.arange(len(context.job.table))
    settled = dict.fromkeys(verdict.looks, True)
    settled |= dict.fromkeys([*verdict.doubts, *verdict.flattered, *_never_settled(context)], False)
    windows = [curves[row].window(row) if row in curves else (None, None) for row in rows.tolist()]
    found: WarmupJson = {
        **{name: each.tolist() for name, each in context.job.table.identify(rows).items()},  # type: ignore[typeddict-item]
        "periods": [cut for cut, _ in windows],
        "length": [length for _, length in windows],
        "settled": list(map(settled.get, rows.tolist())),
        "simulated": sum(each.curves.periods for each in context.stages) + sum(each.abandoned[1] for each in pilots),
        "needed": verdict.needed and verdict.needed[1],
    }
    return found


def _never_settled(context: Context) -> dict[int, int]:
    """Return the length at which each system that never settled was given up on."""
    pilots = (each for each in context.stages if isinstance(each, LengthPilot))
    return {int(system): length for pilot in pilots for system, length in pilot.never.items()}


def _add_notes(answer: Answer, context: Context, verdict: LengthVerdict) -> None:
    def naming(code: str, systems: list[int], **figures: int) -> Message:
        names = [f"{describe(context.job.table.row(each)):.80}" for each in systems[:NAMED]]
        return Message(code, count=len(systems), names=names, **figures)

    result = answer.result
    if (baseline := context.job.baseline) in verdict.flattered and not verdict.doubts:
        result["warnings"].append(Message("baseline_unsettled", length=verdict.looks[baseline].length))
    if context.job.spec.uncertain and context.job.spec.model.warmup:
        result["notes"].append(Message("worlds_keep_the_length"))
    if verdict.flattered and not verdict.doubts:
        result["notes"].append(naming("unsettled_and_behind", sorted(verdict.flattered)))
    if never := _never_settled(context):
        if len(never) == len(context.exclusions.failures):  # so none has failed
            result["warnings"] = [each for each in result["warnings"] if Message.of(each).code != "systems_excluded"]
        result["warnings"].append(naming("never_settled", list(never), length=min(never.values())))
