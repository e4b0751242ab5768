"""Which systems' runs have not settled, and which way they are heading.

The pilot and the race's own runs get the same tests. The pilot doubts eagerly, since a false alarm only makes the runs
longer. The race's test can take a claim away, so it wants plain evidence.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shortlist.engine.long_run.tracks import Track
from shortlist.procedures.statistics import settling
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.settling import PARTS, Shift

WANTED_MEMORY = 0.25
FADING_TIMES, DRIFT_TIMES = 4.0, 10.0  # a guess at how much longer runs should be whose drift is fading, or is not
SMALL_BESIDE_GAP = 0.02  # a drift below this share of a system's distance from the leader cannot matter
PLAINLY = 2.5  # standard errors


class Standard(NamedTuple):
    """What makes a doubt: the `level` of all the tests of drift together, and the `memory` that is too much.

    A drift below the `least` share of what matters is let pass. Memory must exceed its bound by so many `errors`.
    """

    level: float
    least: float
    memory: float
    errors: float


EAGER = Standard(0.05, 0.05, WANTED_MEMORY, 0.0)
RELUCTANT = Standard(0.025, 0.1, 0.3, 2.0)


class Look(NamedTuple):
    """One system's runs of one length: their `numbers`, and by track and run the parts and the value.

    `far` has each track's value in one run that keeps `far_times` as many periods, if there is one.
    """

    numbers: Ints
    parts: Floats
    length: int
    cut: int
    far: Floats | None = None
    far_times: float = 1.0

    @property
    def means(self) -> Floats:
        return np.asarray(self.parts[:, :, PARTS].mean(axis=1))

    def less(self, other: Look) -> Look | None:
        """Return the differences from another system on the same random numbers, if their runs are alike."""
        numbers, ours, theirs = np.intersect1d(self.numbers, other.numbers, return_indices=True)
        if abs(self.length - other.length) > 0.1 * self.length or len(numbers) < 3:
            return None
        far = None if self.far is None or other.far is None else self.far - other.far
        return self._replace(numbers=numbers, parts=self.parts[:, ours] - other.parts[:, theirs], far=far)


class Doubt(NamedTuple):
    """Why a track has not settled: its "memory", a "drift", or too small a "cut". Runs need to be `times` as long.

    It `improves` if it may be heading for the goal, so that short runs could make its system look worse than it is.
    """

    track: int
    kind: str
    times: float
    improves: bool


def doubts_of(
    looks: Mapping[int, Look], tracks: Sequence[Track], front: Sequence[int], standard: Standard, paired: bool
) -> dict[int, list[Doubt]]:
    """List the doubts about each system. `front` are those that the answer rests on, with any leader first.

    With `paired` runs, a system's difference from the leader must settle too, since that is what decides between them.
    """
    leader = looks[front[0]]
    level = standard.level / (len(tracks) * (2 + paired))
    together, found = _together([looks[each] for each in front]), dict[int, list[Doubt]]()
    shared = list(_drifts(together, tracks, level, standard.least))
    memories = {each: [settling.memory(parts) for parts in look.parts] for each, look in looks.items()}
    alike = [each for each in front if looks[each].length == leader.length]
    usual, runs = np.mean([memories[each] for each in alike], axis=0), np.mean([len(looks[i].numbers) for i in alike])
    leads, shares_memory = set(front), set(alike) if len(alike) > 1 else set()
    for system, look in looks.items():
        gaps = SMALL_BESIDE_GAP * abs(look.means - leader.means) * (system not in leads)
        drifts = list(_drifts(look, tracks, level / len(looks), standard.least, gaps))
        if paired and system != front[0] and (apart := look.less(leader)):
            gaps = SMALL_BESIDE_GAP * abs(apart.means)
            drifts += _drifts(apart, tracks, level / len(looks), 2 * RELUCTANT.least, gaps, leader.means)
        found[system] = drifts + shared * (system in alike)
        error = settling.memory_error(len(look.numbers))
        for j, own in enumerate(memories[system]):
            if system in shares_memory:  # the worst of many would be mostly chance
                pooled = usual[j] - standard.errors * settling.memory_error(int(runs))
                excess, own = max(pooled, own - (standard.errors + PLAINLY) * error), max(own, usual[j])
            else:
                excess = own - standard.errors * error
            if excess > standard.memory:
                found[system].append(_of_memory(look, j, tracks[j], own))
    return found


def _of_memory(look: Look, place: int, track: Track, memory: float) -> Doubt:
    rise = Shift.of(settling.rise(look.parts[place]))
    improves = not track.sign or track.sign * rise.size > PLAINLY * rise.error
    return Doubt(place, "memory", settling.times_longer(memory, WANTED_MEMORY), improves)


def _together(looks: Sequence[Look]) -> Look:
    """Average several systems run by run, which shows a drift that they share. One system stands for itself."""
    first = looks[0]
    alike = [each for each in looks if each.length == first.length]
    count = min(len(each.numbers) for each in alike)
    far = [each.far for each in alike if each.far is not None]
    return first._replace(
        numbers=first.numbers[:count],
        parts=np.mean([each.parts[:, :count] for each in alike], axis=0),
        far=np.mean(far, axis=0) if len(far) == len(alike) else None,
    )


def _drifts(
    look: Look,
    tracks: Sequence[Track],
    level: float,
    least: float,
    gaps: Floats | None = None,
    means: Floats | None = None,
) -> Iterator[Doubt]:
    """Yield a doubt for each track that drifts by more than chance, than a share of what matters and than its gap."""
    cut, means = look.cut / look.length, look.means if means is None else means
    for j, (track, parts) in enumerate(zip(tracks, look.parts, strict=True)):
        shifts = [("drift", Shift.of(settling.trend(parts, cut)))]
        if look.cut < look.length // 4:
            shifts.append(("cut", Shift.of(settling.left_by_the_cut(parts))))
        if look.far is not None:
            shifts.append(("drift", settling.beside_far_run(parts, float(look.far[j]), look.far_times)))
        if look.far is not None and look.cut <= look.length // 4:
            shifts.append(("drift", Shift.of(settling.gain_on_half(parts))))
        small = max(least * track.matters(means[j]), 1e-9 * abs(means[j]), 0.0 if gaps is None else gaps[j])
        for kind, shift in shifts:
            if shift.shows(level / len(shifts), small):
                times = 1.0 if kind == "cut" else FADING_TIMES if settling.is_fading(parts, np.inf) else DRIFT_TIMES
                yield Doubt(j, kind, times, track.sign * shift.size >= 0)
