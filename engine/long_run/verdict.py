"""The test of a job's own runs, and what it does to the claim."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.claims.exclusions import NAMED
from shortlist.engine.long_run.closer_look import CloserLook, runs_lacking
from shortlist.engine.long_run.doubts import DRIFT_TIMES, RELUCTANT, Doubt, Look, doubts_of
from shortlist.engine.long_run.tracks import Track, Tracks, shown_name
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.stages.stage import Context
from shortlist.models.streams import pack, unpack
from shortlist.models.systems import describe
from shortlist.procedures import Report
from shortlist.procedures.protocol.guarantees import no_claim, on_basis, qualified
from shortlist.procedures.statistics.settling import PARTS, trend

MOST_TESTED = 300  # systems: those that the answer rests on, and then those that were run most
MOST_TIMES = 32.0  # beyond which short runs say no more of the length that is needed


@dataclass
class LengthVerdict:
    """`doubts` are those that stand against the claim, by system. The `front` are the systems that it rests on.

    Systems that are `flattered` have not settled either, but are behind and getting worse.
    """

    looks: dict[int, Look] = field(default_factory=dict)
    front: list[int] = field(default_factory=list)
    doubts: dict[int, list[Doubt]] = field(default_factory=dict)
    flattered: list[int] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)

    @property
    def lacking(self) -> dict[int, int]:
        """The further runs of each system that the test would need, to see a drift that matters."""
        found = {}
        for system, look in self.looks.items():
            drifts = (trend(parts, look.cut / look.length).std() for parts in look.parts)
            sizes = (track.matters(mean) or np.inf for track, mean in zip(self.tracks, look.means, strict=True))
            spread = max((float(drift / size) for drift, size in zip(drifts, sizes, strict=True)), default=0.0)
            found[system] = runs_lacking(len(look.numbers), look.length, spread)
        return found

    @property
    def needed(self) -> tuple[int, int] | None:
        """The cut and the length that should do, at a guess, if these have not."""
        if not self.doubts:
            return None
        wanted = (
            max(
                self.looks[system].length * min(max(each.times, 2.0 if each.kind != "cut" else 1.0), MOST_TIMES),
                4 * PARTS,
            )
            for system, own in self.doubts.items()
            for each in own
        )
        length = max(wanted)
        unit = 10 ** (int(math.log10(length)) - 1)
        length = 4 * unit * math.ceil(length / (4 * unit))
        return length // 4, length


def races_in(context: Context) -> list[Selecting]:
    """List the stages whose runs of a series are behind the claim."""
    return [each for each in context.stages if isinstance(each, Selecting) and each.curves.sums]


def verdict_on(context: Context, resting_on: list[int]) -> LengthVerdict:
    """Test the runs of the job's races. A system that was in several is tested on the one where it had most."""
    if not (races := races_in(context)):
        return LengthVerdict()
    tracks, job = Tracks(context, races[0].curves.series, races[0].curves.names), context.job
    counts = {system: race.curves.count(system) for race in races[::-1] for system in race.curves.sums}
    front = [each for each in resting_on if each in counts][:MOST_TESTED]
    looks = {}
    for system in dict.fromkeys([*front, *sorted(counts, key=lambda each: (-counts[each], each))[:MOST_TESTED]]):
        curves = max((race.curves for race in races), key=lambda each: each.count(system))
        (keys, runs), (cut, length) = curves.runs(pack(system, 0), pack(system + 1, 0)), curves.window(system)
        for more in (each.curves for each in context.stages if isinstance(each, CloserLook) and each.told):
            more_keys, more_runs = more.runs(pack(system, 0), pack(system + 1, 0))
            keys, runs = np.append(keys, more_keys), np.concatenate([runs, more_runs])
        looks[system] = Look(unpack(keys)[1], tracks.of_runs(system, runs), length, cut)
    found = LengthVerdict(looks, front, tracks=tracks.tracks)
    if not tracks.tracks:
        return found
    anchors = front or list(looks)[:1]  # with no system chosen, every one is ruled out and none must settle
    for system, doubts in doubts_of(looks, tracks.tracks, anchors, RELUCTANT, job.spec.crn).items():
        if looks[system].length < PARTS:
            doubts = [Doubt(0, "few", DRIFT_TIMES, True)]
        if against := [each for each in doubts if system in front or each.improves]:
            found.doubts[system] = against
        elif doubts:
            found.flattered.append(system)
    return found


def about_the_long_run(report: Report, verdict: LengthVerdict | None, context: Context) -> Report:
    """Return the report with its claim made one about long-run means, or withdrawn. Progress has no `verdict` yet."""
    if verdict is None or not verdict.doubts:
        if (guarantee := report.guarantee).kind != "none":
            doubted = guarantee.caveat if guarantee.caveat and guarantee.caveat.code == "not_normal" else None
            length = verdict.looks[verdict.front[0]].length if verdict and verdict.front else None
            guarantee = qualified(on_basis(guarantee, "empirical", doubted), Message("of_the_long_run", length=length))
        return replace(report, guarantee=guarantee)
    system, own = next(iter(verdict.doubts.items()))
    look, (cut, length) = verdict.looks[system], verdict.needed or (0, 0)
    warning = Message(
        "runs_too_short",
        kind=min(own, key=lambda each: each.kind == "cut").kind,
        output=shown_name(verdict.tracks[own[0].track].name),
        count=len(verdict.doubts),
        names=[f"{describe(context.job.table.row(each)):.80}" for each in list(verdict.doubts)[:NAMED]],
        had=look.length,
        had_cut=look.cut,
        cut=cut,
        length=length,
    )
    return replace(report, guarantee=no_claim(Message("not_settled")), warnings=[warning, *report.warnings])
