"""The check at the start of a job: two systems on two random streams, one of the four being a repeat.

A sound model with continuous output needs no more, or one more if it takes `replication`. Values that agree may do
so by chance when output is discrete, so agreement is followed up, until a difference ends the doubt or chance
cannot explain it. Which replications are run depends on their values alone, so a job always finds the same.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np

from shortlist.base.errors import JobError
from shortlist.models.adapters.adapter import Adapter
from shortlist.models.checks.findings import Finding
from shortlist.models.checks.generators import Source, Wrapper, in_common, twister_source
from shortlist.models.interface import Outcome
from shortlist.models.snapshot import KeptValue, ModelState
from shortlist.models.streams import Floats, pack, unpack

MOST_STREAMS = 12
CONSTANT_STREAMS = 3  # an output that has not varied by then can show nothing by agreeing
FEWEST_VALUES = 6  # systems that agree on an output with fewer may well differ
CHANCE = 1e-3  # agreement that luck gives less often than this is a finding
COARSE_RANGE = 10  # whole numbers this close together often repeat by luck
CLOCK_SECONDS = 1.0  # a program seeded by the clock keeps its seed for this long
CHECK_TIMEOUTS = 8  # the check ends within this many time-outs, so that its worker is not taken for hung
CAUSE_TRIALS = 3
_SETS = {"BUILD_SET", "set", "frozenset"}
ROUNDING = 1e-12  # relative, and always allowed
SOLVER_TOLERANCE, SHARE_OF_NOISE = 1e-5, 1e-3  # a change below both, of the value and of its noise, is allowed too


class Trial(NamedTuple):
    """`drew` says that it used the generators that Shortlist handed it."""

    row: Floats
    sources: list[Source]
    drew: bool


Which = tuple[int, int, int]  # a system, a stream and a replication number
Pair = Callable[[int], tuple[Trial, Trial]]  # two trials for each stream
View = Callable[[Floats], Floats]  # the outputs to compare


class _Unanswered(Exception):
    """A trial failed, or time ran out. The job meets a failure in its own time, if it asks for that replication."""


def changed(before: Floats, after: Floats, spread: Floats) -> Any:
    """Which outputs differ by more than the order of a sum, or a solver's warm start, would make them."""
    size = np.maximum(abs(before), abs(after))
    with np.errstate(invalid="ignore"):
        allowed = np.fmax(ROUNDING * size, np.minimum(SOLVER_TOLERANCE * size, SHARE_OF_NOISE * spread))
        close = (abs(after - before) <= allowed) & np.isfinite(size)
    return ~(close | (before == after) | (np.isnan(before) & np.isnan(after)))


def unrepeatable(model: Adapter, differs: Any, outputs: tuple[str, ...]) -> list[Finding]:
    kind = "unrepeatable_program" if model.is_program else "unrepeatable"
    if differs[0]:
        return [Finding(kind)]
    return [Finding(kind, output=name) for name, differ in zip(outputs, differs[1:], strict=True) if differ]


def names_of(places: list[KeptValue]) -> str:
    names = list(dict.fromkeys(name for place in places for name in place.changes()))
    return ", ".join(names[:4]) + ", ..." * (len(names) > 4)


def _same(one: Floats, other: Floats) -> bool:
    return not changed(one, other, np.zeros(1)).any()


def _at(sources: list[Source]) -> str:
    return f" ({sources[0].place})" if sources[0].place else ""


class Examination:
    """`known` has values that this worker has already simulated, by key. `state` is the model's, untouched."""

    def __init__(self, model: Adapter, systems: list[int], known: dict[int, Floats], state: ModelState) -> None:
        self.state, self.hashed = state, dict[Which, str]()
        self.model, self.systems, self.known = model, list(systems), known
        self.wrapper = None if model.shared is None else Wrapper(model.namespaces())
        self.started = time.monotonic()
        self.outcome = Outcome(np.empty(0))  # the latest, for the names of its columns
        self.trials: dict[Which, Trial] = {}
        self.failed: int | None = None  # the system of the trial under way
        self.unsteady: list[str] = []

    def findings(self) -> list[Finding]:
        while self.systems:
            try:
                return self._examine()
            except _Unanswered:
                if self.failed is None:
                    break
                self.systems.remove(self.failed)
        return []

    def _examine(self) -> list[Finding]:
        pair = self.systems[:2]
        if self.model.concurrency > 1 and not self.trials:
            self._side_by_side([(system, stream, stream) for system in pair for stream in (0, 1)])
        found = self._repeats(pair)
        if any(not finding.output for finding in found):
            return [self.cause(pack(pair[0], 0))]  # its values can show nothing more
        self.unsteady = [finding.output for finding in found]
        fixed = self._fixed_seeds(pair)
        return (
            found + fixed + self._replication_as_seed() + self._same_systems() + self._unseeded(pair) + self._hashes()
        )

    def _run(self, system: int, stream: int, replication: int | None = None) -> Trial:
        """A system on the random numbers of one of the first system's replications."""
        return self._batch([(system, stream, stream if replication is None else replication)])[0]

    def _side_by_side(self, wanted: list[Which]) -> None:
        """Trials in one wait, if the model can make them so."""
        wanted = wanted[: self.model.concurrency]
        with suppress(_Unanswered):
            trials = self._batch(wanted)
            self.trials |= dict(zip(wanted, trials, strict=True)) if self.model.concurrency > 1 else {}

    def _batch(self, wanted: list[Which], other_hashes: bool = False) -> list[Trial]:
        model, timeout = self.model, self.model.timeout
        self.failed = None
        if timeout and time.monotonic() - self.started > (CHECK_TIMEOUTS - 2) * timeout:
            raise _Unanswered
        self.failed, (systems, streams, replications) = wanted[0][0], np.array(wanted).T
        try:
            with self.wrapper.noting(other_hashes) if self.wrapper else nullcontext() as made:
                outcome = model.run(pack(systems, replications), halt=True, streams=pack(self.systems[0], streams))
        except JobError:
            raise _Unanswered from None
        if outcome.failures:
            raise _Unanswered
        if made and made.hashed is not None:
            self.hashed |= dict.fromkeys(wanted, made.hashed)
        twisters = model.shared.twisters().items() if model.shared else ()
        shared = [found for name, each in twisters if (found := twister_source(name, *each, is_global=True))]
        self.outcome, rows = outcome, outcome.values.reshape(len(wanted), -1)
        return [
            Trial(row, (made.sources(j) if made else []) + shared, model.has_drawn(j)) for j, row in enumerate(rows)
        ]

    def cause(self, key: int) -> Finding:
        """Why a replication gave two values. If it repeats from the untouched state, the cause is what has changed."""
        if self.model.is_program:
            return Finding("unrepeatable_program")
        (self.systems[0], number), places, trials = unpack(key), self.state.changed(), []
        with suppress(_Unanswered):
            for _ in range(CAUSE_TRIALS):
                with self.state.untouched():
                    trials.append(self._run(self.systems[0], number))
        repeats = len(trials) > 1 and all(_same(trial.row[:1], trials[0].row[:1]) for trial in trials)
        if not repeats and (unseeded := [source for trial in trials for source in trial.sources if source.unseeded]):
            return Finding("unrepeatable_unseeded", _at(unseeded))
        if generators := [place for place in places if place.generator]:
            return Finding("unrepeatable_generator", names_of(generators))
        if repeats and places:
            return Finding("unrepeatable_state", names_of(places))
        return Finding("unrepeatable_set" if self.state.operations & _SETS else "unrepeatable")

    def _hashes(self) -> list[Finding]:
        """Python hashes text differently in each process, so a model that seeds with it repeats only within one."""
        for which in sorted(self.hashed.keys() & self.trials.keys())[:2]:
            if not _same(*(self._steady(each.row) for each in (self.trials[which], self._batch([which], True)[0]))):
                return [Finding("string_hash", self.hashed[which])]
        return []

    def _trial(self, system: int, stream: int, replication: int | None = None) -> Trial:
        which = (system, stream, stream if replication is None else replication)
        if which not in self.trials:
            self.trials[which] = self._run(*which)
        return self.trials[which]

    def _steady(self, row: Floats) -> Floats:
        """The row without the outputs that never repeat, such as a running time."""
        return row[[True, *(name not in self.unsteady for name in self.outcome.outputs)]]

    def _is_constant(self, pair: list[int]) -> bool:
        return all(_same(*(self._steady(self._trial(system, j).row) for j in (0, 1))) for system in pair)

    def _repeats(self, pair: list[int]) -> list[Finding]:
        first = pair[0]
        before = self.known.get(pack(first, 0))
        before = self._run(first, 0).row if before is None else before
        between = [(first, 1), *((system, stream) for system in pair[1:] for stream in (0, 1))]
        rows = [before, *(self._trial(*each).row for each in between)]
        spread = np.fmax.reduce([abs(one - other) for one, other in zip(rows[::2], rows[1::2], strict=True)])
        is_formula = self.outcome.objective is None  # it may be of parameters alone, and then others show the noise
        unvaried = not (spread > 0).any() if is_formula else not spread[0]
        if self.model.is_program and unvaried:
            time.sleep(max(self.started + CLOCK_SECONDS - time.monotonic(), 0))
        differs = changed(before, self._trial(first, 0).row, spread)
        coarse = unvaried or (0 < spread[0] < COARSE_RANGE and all(row[0].is_integer() for row in rows))
        for each in between if coarse and not differs[0] else ():
            differs |= changed(self._trial(*each).row, self._run(*each).row, spread)
        return unrepeatable(self.model, differs, self.outcome.outputs)

    def _fixed_seeds(self, pair: list[int]) -> list[Finding]:
        for system in pair:
            one, other = self._trial(system, 0), self._trial(system, 1)
            if not (fixed := in_common(one.sources, other.sources)):
                continue
            if names := sorted(source.place for source in fixed if source.is_global):
                return [Finding("fixed_global_seed", " and ".join(names))]
            if apart := self._seeded_by_system(pair):
                return [Finding("seed_by_system", _at(apart))]
            if one.drew or len(fixed) < len(one.sources) or not self._is_constant([system]):
                return [Finding("partly_fixed_seed", _at(fixed))]
            return [Finding("fixed_seed", _at(fixed))]
        seen_drawing = any(trial.drew or trial.sources for trial in self.trials.values())
        if "seed" in self.model.roles and not seen_drawing and self._is_constant(pair):
            return [Finding("ignored_seed", "{seed}" if self.model.is_program else "`seed`")]
        return []

    def _seeded_by_system(self, pair: list[int]) -> list[Source]:
        """Find constant seeds that differ between two systems. Each system then keeps its own luck for good."""
        fixed = [in_common(self._trial(system, 0).sources, self._trial(system, 1).sources) for system in pair]
        common = in_common(fixed[0], fixed[-1]) + in_common(fixed[-1], fixed[0])
        own = [[source for source in each if source not in common] for each in fixed]
        return own[0] if all(own) else []

    def _replication_as_seed(self) -> list[Finding]:
        if "replication" not in self.model.roles:
            return []
        first = self.systems[0]
        usual, other = self._trial(first, 0), self._trial(first, 1)
        fixed = in_common(usual.sources, other.sources)
        if len(fixed) < len(usual.sources):
            if any(source not in fixed for source in in_common(usual.sources, self._trial(first, 1, 0).sources)):
                return [Finding("replication_as_seed")]
        elif self._agree(lambda j: (self._trial(first, j), self._trial(first, j + 1, j))):
            return [Finding("replication_as_seed")]
        return []

    def _same_systems(self) -> list[Finding]:
        """By the objective and the outputs under limits; or where the objective is a formula, which may add a cost of
        its own, by all that it is made of.
        """
        (first, *others), formulas = self.systems, self.model.setting.watched
        if not others:
            return []

        def pair(stream: int) -> tuple[Trial, Trial]:
            return self._trial(first, stream), self._trial(others[stream % len(others)], stream)

        watched = [j for j, name in enumerate(self.outcome.outputs, 1) if any(name in each for each in formulas)]
        if self._always_alike(pair, lambda row: row[[0, *watched]]):
            return [Finding("same_systems")]
        is_formula = bool(self.outcome.outputs) and self.outcome.objective is None
        if is_formula and self._always_alike(pair, lambda row: row[1:]):
            return [Finding("same_outputs")]
        return []

    def _always_alike(self, pair: Pair, view: View) -> bool:
        """Unlike systems often give the same count from one stream, and nearly always the same yes or no. So output
        with ties is tried on twice the streams, and output of one or two values is given up on.
        """
        seen = set()
        for stream in range(2 * MOST_STREAMS):
            one, other = (view(trial.row) for trial in pair(stream))
            seen.add(one.tobytes())
            count = stream + 1
            if not _same(one, other) or (count >= CONSTANT_STREAMS + len(seen) - 1 and len(seen) <= 2):
                return False
            if len(seen) == count == MOST_STREAMS:
                return True
        return len(seen) >= FEWEST_VALUES

    def _unseeded(self, pair: list[int]) -> list[Finding]:
        """A generator with no seed that the repeats did not show: it may be idle, or decide a rare event."""
        for system in pair:
            one, other = ([each for each in self._trial(system, j).sources if each.unseeded] for j in (0, 1))
            if one and other and not self._repeats_surely(system):
                return [Finding("unseeded", _at(one))]
        return []

    def _repeats_surely(self, system: int) -> bool:
        return self._agree(lambda j: (self._trial(system, j), self._run(system, j)))

    def _agree(self, pair: Pair) -> bool:
        """Whether each stream's two trials give the same, more often than independent draws of those values would."""
        seen: Counter[bytes] = Counter()
        for stream in range(MOST_STREAMS):
            one, other = (self._steady(trial.row) for trial in pair(stream))
            seen[one.tobytes()] += 1
            count = stream + 1
            if not _same(one, other) or (count >= CONSTANT_STREAMS and len(seen) == 1):
                return False
            if math.fsum((times / count) ** 2 for times in seen.values()) ** count < CHANCE:
                return True
        return False
