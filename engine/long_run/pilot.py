"""The stage that finds how long each system's runs must be.

It opens with one long run of every system, which shows what short runs cannot: a slow approach, or a weekend. Then it
makes a few runs on the lowest rung of the ladder, and climbs until those that the answer may rest on have settled. A
system that is behind and getting worse need not settle, since short runs only flatter it. The contenders end on one
rung, so that common random numbers still pair their runs.

Its replication numbers are its own, so the race that follows has lengths that were fixed in advance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from shortlist.base.errors import JobError
from shortlist.base.wording import Message
from shortlist.engine.claims.exclusions import NEVER_SETTLED
from shortlist.engine.long_run.doubts import EAGER, Doubt, Look, doubts_of
from shortlist.engine.long_run.tracks import Tracks, shown_name
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.stages.stage import Context, ModelFailed, Stage
from shortlist.models.interface import Failure
from shortlist.models.periods.lengths import TOP_RUNG, cut_of, length_on, pilot_number
from shortlist.models.periods.sketch import LENGTH, STOPPED
from shortlist.models.streams import pack
from shortlist.models.systems import describe
from shortlist.procedures import Request
from shortlist.procedures.statistics import settling
from shortlist.procedures.statistics.arrays import Floats, Ints, ints
from shortlist.procedures.statistics.settling import PARTS, Shift

RUNS = 8  # of a system on a rung
FAR_RUNG = 4  # of the one long run
BEHIND, HOPELESS = 1.0, 3.0  # standard errors
LOWEST_TO_FREEZE = 1  # the rung that first holds a week of hours
GIVE_UP_RUNG, GIVE_UP_ABOVE = (
    6,
    4,
)  # a system still drifting on this rung, so many above all that have settled, never will
UNABATED_RUNG, UNABATED = 9, 0.8  # from there a job ends if its later drift is at least this share of the earlier
FREE_RUNGS, FREE_SHARE, RACE_ERRORS, FEWEST_RACED = 3, 1.1, 5.0, 20


class LengthPilot(Stage):
    """`rungs` has a rung for each of the systems that it is `among`, and `frozen` marks those that are left on theirs.

    It may spend so many `replications`, and so many `periods` with those that `kept_back` runs of a system then take.
    A later pilot of the same job starts on a higher `lowest` rung, with its own `first` run.
    """

    name = "warm-up"
    takes_failures = True

    def __init__(
        self,
        context: Context,
        among: Ints,
        by_objective: bool,
        replications: float = math.inf,
        periods: float = math.inf,
        kept_back: int = 0,
        lowest: int = 0,
        first: int = 0,
    ) -> None:
        super().__init__(context)
        model = context.job.spec.model
        assert model.warmup is not None
        self.warmup, self.batch, self.among, self.by_objective = model.warmup, 1, among, by_objective
        self.allowed, self.kept_back, self.first = (replications, periods), kept_back, first
        self.rungs, self.frozen = np.full(len(among), lowest), np.zeros(len(among), dtype=bool)
        self.asked: list[list[Ints]] = []  # the requests told
        self.own_length = 0  # the model's, if it has one
        self.abandoned = [0, 0]  # the replications and the periods of races that were too short
        self.never: dict[str, int] = {}  # the length at which each system was given up on
        self._next = self._affordable(self._far_runs(among[:1]))

    @property
    def tested(self) -> int:
        return 1

    def ask(self) -> Request | None:
        return None if self.pending else self._next

    def tell(self, request: Request, values: Floats) -> None:
        self.asked.append([request.system, request.first, request.count])
        live = ints([place for place, each in enumerate(self.among.tolist()) if each not in self.context.exclusions])
        if not len(live) and not self.context.job.table.grows:
            raise ModelFailed(self.context.exclusions.failures[0])
        self._next = self._affordable(self._following(live)) if len(live) else None

    def _far_runs(self, systems: Ints) -> Request:
        return Request(systems, np.full_like(systems, pilot_number(FAR_RUNG, self.first + RUNS)), np.ones_like(systems))

    def _runs_on(self, places: Ints) -> Request:
        return Request(self.among[places], pilot_number(self.rungs[places], self.first), np.full_like(places, RUNS))

    def _affordable(self, request: Request | None) -> Request | None:
        if request is None:
            return None
        rungs = self.context.store.lengths.rungs(request.first)
        periods = sum(
            length_on(int(rung), self.warmup) * count for rung, count in zip(rungs, request.count, strict=True)
        )
        room = self.allowed[1] - self.curves.periods - periods
        if self.told + request.size <= self.allowed[0] and room >= self.kept_back * self.periods_of_one_each:
            return request
        while self.rungs.any() and self.allowed[1] - self.curves.periods < self.kept_back * self.periods_of_one_each:
            self.rungs = np.minimum(self.rungs, self.rungs.max() - 1)
        return None

    @property
    def periods_of_one_each(self) -> int:
        """The periods of one run of every system, at the longest length so far."""
        return len(self.context.job.table) * (self.own_length or length_on(int(self.rungs.max()), self.warmup))

    @property
    def usual(self) -> int:
        """The rung of the contenders, which is also that of any system that was not tried."""
        return int(self.rungs[~self.frozen].max(initial=0))

    def _following(self, live: Ints) -> Request | None:
        systems = self.among[live]
        unseen = ints([each for each in systems.tolist() if not self.curves.count(each)])
        if len(unseen) == len(systems):
            return self._far_runs(unseen[:1])
        if self._ends_by_itself():
            return None
        if len(unseen):
            return self._far_runs(unseen)
        if not self._has_looked:
            return self._runs_on(live)
        climbing = self._climb(live)
        if self.context.job.table.grows and not self.first and self.rungs[climbing].max(initial=0) > GIVE_UP_RUNG:
            self.rungs = np.minimum(self.rungs, FAR_RUNG)  # designs that a search has only drawn may well be hopeless
            return None
        return self._runs_on(climbing) if len(climbing) else None

    def _ends_by_itself(self) -> bool:
        """Note the model's own length, if a run of the latest request ended before it was stopped."""
        systems, first, _ = self.asked[-1]
        sketches = np.array([self.curves.sketches(each) for each in systems.tolist() if self.curves.count(each)])
        if not len(sketches) or np.nanmax(sketches[:, :, STOPPED], axis=1).min() == 1:
            return False
        rung = int(self.context.store.lengths.rungs(first).max())
        only_run = len(self.asked) == 1
        self.own_length = int(np.nanmax(sketches[:, :, LENGTH])) if only_run else length_on(rung, self.warmup)
        self.rungs[:] = min(rung + 1, TOP_RUNG)  # so that no run is stopped
        return True

    @property
    def _has_looked(self) -> bool:
        return bool(self.asked[-1][2][0] == RUNS)

    def _look(self, tracks: Tracks, place: int) -> Look:
        system, rung = int(self.among[place]), int(self.rungs[place])
        start, far_key = pack(system, pilot_number(rung, self.first)), pack(system, self._far_runs(ints([0])).first[0])
        length, longest = length_on(rung, self.warmup), length_on(FAR_RUNG, self.warmup)
        parts = tracks.of_runs(system, self.curves.runs(start, start + RUNS)[1])
        look = Look(np.arange(RUNS), parts, length, cut_of(length, self.warmup))
        if rung >= FAR_RUNG:
            return look
        far = tracks.of_runs(system, self.curves.runs(far_key, far_key + 1)[1])[:, 0]
        far = (
            far[:, PARTS]
            if cut_of(longest, self.warmup) > longest // 4
            else far[:, settling.FIRST : PARTS].mean(axis=1)
        )
        return look._replace(far=far, far_times=0.75 * longest / (length - look.cut))

    def _climb(self, live: Ints) -> Ints:
        """Move up the systems that need longer runs, and return their places. With none, settle the final rungs."""
        tracks = Tracks(self.context, self.curves.series, self.curves.names)
        if not tracks.tracks:
            return ints([])
        looks = {place: self._look(tracks, place) for place in live.tolist()}
        if not (self.by_objective and tracks.has_objective):
            return self._climb_each(looks, tracks)
        leader, behind = _how_far_behind(looks, tracks, self.context)
        front = [leader, *(place for place in looks if place != leader and behind[place] < BEHIND)]
        doubts = doubts_of(looks, tracks.tracks, front, EAGER, self.context.job.spec.crn)
        improving = [place for place, own in doubts.items() if any(each.improves for each in own)]
        for place in looks:
            hopeless = behind[place] > HOPELESS and self.rungs[place] >= LOWEST_TO_FREEZE
            self.frozen[place] = hopeless and place not in improving
        alone = [place for place in looks if place not in front and self._is_unsettled_baseline(place, looks, doubts)]
        self.frozen[alone] |= self.rungs[alone] > self.rungs[leader]
        unsettled = [place for place in front if doubts[place]]
        for place in {*unsettled, *improving}:
            self._end_if_hopeless(place, looks[place], doubts[place], tracks)
        before, top = self.rungs.copy(), int(self.rungs[front].max())
        for place in improving:
            self.rungs[place] += _steps(doubts[place])
        if improving:  # so that their runs stay paired with the leader's
            self.rungs[leader] = self.rungs[[leader, *improving]].max()
        if unsettled:
            top = max(top, int(before[unsettled].max()) + _steps(doubts[leader]))
        elif not (improving or alone):
            top += self._free_rungs(looks, leader, tracks)
        if unsettled or not (improving or alone):
            self.rungs[~self.frozen] = np.maximum(self.rungs[~self.frozen], top)
        for place in alone:
            self.rungs[place] = max(self.rungs[place], before[place] + _steps(doubts[place]))
        self.rungs, wanting = np.minimum(self.rungs, TOP_RUNG), {*unsettled, *improving}
        if not alone and all(self._is_nearly_there(looks[place], doubts[place], tracks) for place in wanting):
            self.rungs[~self.frozen] = self.rungs[~self.frozen].max()
            return ints([])
        return live[self.rungs[live] > before[live]]

    def _is_unsettled_baseline(self, place: int, looks: dict[int, Look], doubts: dict[int, list[Doubt]]) -> bool:
        """Tell whether this is a baseline that should climb though it is behind, since the gain is measured from it."""
        if self.among[place] != self.context.job.baseline or not doubts[place] or self.rungs[place] == TOP_RUNG:
            return False
        unabated = any(_is_unabated(looks[place].parts[each.track]) for each in doubts[place])
        return not (unabated and self.rungs[place] >= GIVE_UP_RUNG)

    def _is_nearly_there(self, look: Look, doubts: list[Doubt], tracks: Tracks) -> bool:
        """Tell whether a system's long runs have only a drift that is fading, which the next rung will surely end."""
        return look.far is None and all(
            kind == "drift" and settling.is_fading(look.parts[j], tracks.tracks[j].matters(look.means[j]) / 2)
            for j, kind, *_ in doubts
        )

    def _climb_each(self, looks: dict[int, Look], tracks: Tracks) -> Ints:
        """Where the answer rests on every system, each climbs until it has settled or is given up on."""
        doubts = {place: doubts_of({0: look}, tracks.tracks, [0], EAGER, False)[0] for place, look in looks.items()}
        climbing = []
        for place in (place for place, own in doubts.items() if own):
            if int(self.among[place]) in self.context.exclusions:  # with another of its futures
                continue
            if self._gives_up(place, looks, doubts):
                self._set_aside(place, looks[place])
            else:
                self._end_if_hopeless(place, looks[place], doubts[place], tracks)
                climbing.append(place)
        for place in climbing:
            self.rungs[place] = min(self.rungs[place] + _steps(doubts[place]), TOP_RUNG)
        if not climbing:  # neighbouring rungs are joined, which pairs their runs and covers a pass by chance
            settled = self.rungs[[place for place, own in doubts.items() if not own]]
            self.rungs = ints([settled[settled <= rung + 2].max(initial=rung) for rung in self.rungs])
        return ints(climbing)

    def _gives_up(self, place: int, looks: dict[int, Look], doubts: dict[int, list[Doubt]]) -> bool:
        """Tell whether a system is still drifting, and not for the goal, in runs far longer than all others need."""
        settled, rung = [self.rungs[each] for each, own in doubts.items() if not own], self.rungs[place]
        tracks = Tracks(self.context, self.curves.series, self.curves.names).tracks
        left = len(self.context.job.table) // self.context.exclusions.width - len(self.context.exclusions.failures)
        if not settled or left < 2 or any(each.improves and tracks[each.track].sign for each in doubts[place]):
            return False
        unabated = any(_is_unabated(looks[place].parts[each.track]) for each in doubts[place])
        far_above = rung >= min(max(GIVE_UP_RUNG, max(settled) + GIVE_UP_ABOVE), UNABATED_RUNG)
        return bool(rung == TOP_RUNG or (unabated and far_above))

    def _set_aside(self, place: int, look: Look) -> None:
        system, number = int(self.among[place]), pilot_number(int(self.rungs[place]), self.first)
        self.frozen[place] = True
        if self.first:  # the finalists stand as they are, and the test of their race has the last word
            return
        self.never[str(system)] = look.length
        reason = f"{NEVER_SETTLED}: it was still drifting after {look.length:,} periods"
        self.context.exclusions.add(Failure(system, number, reason), (0, 0.0, 0.0), np.zeros(0))

    def _end_if_hopeless(self, place: int, look: Look, doubts: Sequence[Doubt], tracks: Tracks) -> None:
        """End the job if a system that the answer may rest on has reached the limit on the length."""
        drifting = [each for each in doubts if _is_unabated(look.parts[each.track])]
        if self.rungs[place] < (UNABATED_RUNG if drifting else TOP_RUNG):
            return
        system, doubt = int(self.among[place]), (drifting or doubts)[0]
        means, row = look.parts[doubt.track].mean(axis=0), self.context.job.table.row(system)
        figures: dict[str, Any] = {"output": shown_name(tracks.tracks[doubt.track].name), "length": look.length}
        figures |= {"first": float(means[0]), "last": float(means[PARTS - 1]), "drifts": bool(drifting)}
        raise JobError(str(Message("never_settles", system=describe(row), **figures)), {"index": system, "system": row})

    def _free_rungs(self, looks: dict[int, Look], leader: int, tracks: Tracks) -> int:
        """Count the rungs that cost little: a race that needs many periods may as well have them in longer runs."""
        job, own = self.context.job, looks[leader]
        if job.spec.budget.replications or self.allowed[1] < math.inf or not tracks.tracks[0].tolerance:
            return 0
        gaps = [_gap(look, own, 0, tracks, job.spec.crn) for place, look in looks.items() if place != leader]
        room = tracks.tracks[0].matters(own.means[0]) or math.inf
        runs = np.array([RUNS * (RACE_ERRORS * gap.error / (room + max(gap.size, 0))) ** 2 for gap in gaps] or [0.0])
        runs = np.append(runs, runs.max())
        costs = [np.maximum(runs, FEWEST_RACED << step).sum() for step in range(FREE_RUNGS + 1)]
        return max(step for step, cost in enumerate(costs) if cost <= FREE_SHARE * costs[0])

    def lengthen(self, doubts: dict[int, list[Doubt]], front: Sequence[int]) -> bool:
        """Move up the systems that a race has shown to need it, and the contenders with any of the `front`."""
        if len(others := np.setdiff1d(np.arange(len(self.context.job.table)), self.among)):  # it tried only a sample
            order = np.argsort(np.append(self.among, others))
            self.rungs = np.append(self.rungs, np.full_like(others, self.usual))[order]
            self.frozen = np.pad(self.frozen, (0, len(others)))[order]
            self.among = np.arange(len(order))
        before, contenders = self.rungs.copy(), ~self.frozen
        for system, own in doubts.items():
            place = self.among.searchsorted(system)
            self.rungs[place], self.frozen[place] = before[place] + _steps(own), False
            if system in front and self.by_objective:
                contenders[place] = True
        if self.by_objective and (places := [self.among.searchsorted(each) for each in front if each in doubts]):
            self.rungs[contenders] = np.maximum(self.rungs[contenders], self.rungs[places].max())
        if self.rungs.max() > TOP_RUNG:
            self.rungs = before
        return bool((self.rungs > before).any())

    def used_aside(self) -> Spans:
        """Its runs are of many lengths, so they are kept out of the table of runs."""
        spans = [Spans(pack(system, first), count) for system, first, count in self.asked]
        found = Spans.joined(NO_SPANS, *spans)
        failed = [each.system for each in self.context.exclusions.failures if str(each.system) not in self.never]
        return found.where(~np.isin(found.systems, failed))

    def own_state(self) -> dict[str, Any]:
        following = self._next and [self._next.system, self._next.first, self._next.count]
        names = ("among", "rungs", "frozen", "asked", "own_length", "abandoned", "never")
        return {"next": following} | {name: getattr(self, name) for name in names}

    def load_own(self, state: dict[str, Any]) -> None:
        self._next = Request(*state["next"]) if state["next"] else None
        self.among, self.rungs, self.frozen = state["among"], state["rungs"].copy(), state["frozen"].copy()
        self.asked, self.own_length = list(state["asked"]), state["own_length"]
        self.abandoned, self.never = list(state["abandoned"]), dict(state["never"])


def _steps(doubts: Sequence[Doubt]) -> int:
    """Climb two rungs at once where memory is so long that one could not do."""
    return 2 if any(each.kind == "memory" and each.times > 5 for each in doubts) else 1


def _is_unabated(parts: Floats) -> bool:
    """Tell whether runs plainly drift, and about as fast in their last half as before it."""
    earlier, later = (parts[:, end] - parts[:, start] for start, end in ((1, 4), (4, 7)))
    return Shift.of(earlier + later).shows(1e-3, 0.0) and later.mean() / (earlier.mean() or np.nan) > UNABATED


def _gap(look: Look, leader: Look, track: int, tracks: Tracks, paired: bool) -> Shift:
    """Return how far a system is behind the leader on a track."""
    sign = -tracks.tracks[track].sign
    if paired and (apart := look.less(leader)):
        return Shift.of(sign * apart.parts[track, :, PARTS])
    ours, theirs = (Shift.of(each.parts[track, :, PARTS]) for each in (look, leader))
    return Shift.with_error(sign * (ours.size - theirs.size), math.hypot(ours.error, theirs.error), RUNS - 1)


def _how_far_behind(looks: dict[int, Look], tracks: Tracks, context: Context) -> tuple[int, dict[int, float]]:
    """Return the leader, and by how many standard errors each system is beyond a limit, or behind by half of delta.

    The leader is the best that looks within the limits, or the last of the `top` that are wanted.
    """

    def errors(size: float, error: float) -> float:
        return size / error if error else math.copysign(math.inf, size) if size else 0.0

    beyond = dict.fromkeys(looks, -math.inf)
    for j, track in enumerate(tracks.tracks):
        for place, look in looks.items() if track.mark is not None else ():
            own = Shift.of(look.parts[j, :, PARTS])
            beyond[place] = max(beyond[place], errors(track.sign * ((track.mark or 0.0) - own.size), own.error))
    ranked = sorted(looks, key=lambda place: (max(beyond[place], 0), -tracks.tracks[0].sign * looks[place].means[0]))
    top = context.job.spec.procedure.parameters.get("top")
    leader = ranked[min(top if isinstance(top, int) else 1, len(ranked)) - 1]
    room, behind = tracks.tracks[0].matters(looks[leader].means[0]) / 2, {}
    for place, look in looks.items():
        gap = _gap(look, looks[leader], 0, tracks, context.job.spec.crn)
        behind[place] = max(beyond[place], errors(gap.size - room, gap.error) if beyond[leader] <= 0 else -math.inf)
    return leader, behind
