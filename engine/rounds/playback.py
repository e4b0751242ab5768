"""Runs a job on the replications told so far, up to where it needs one that is missing, and plans the next round.

The job starts afresh each time. It is the ordinary engine, so its answer is that of a live job on the same values.
A search starts from its trail, so it is told its values again but proposes nothing twice.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.wording import Message, add_codes, messages_of
from shortlist.engine import answer, resuming
from shortlist.engine.claims.model_checks import ModelFacts
from shortlist.engine.job.job import Job
from shortlist.engine.replications.record import NO_KEYS
from shortlist.engine.replications.store import Store
from shortlist.engine.results import Left, ProgressJson
from shortlist.engine.rounds.told import Told, ToldModel
from shortlist.engine.run import Run
from shortlist.engine.stages.confirmation import Confirmation
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.stages.stage import ModelFailed
from shortlist.engine.standing import Answer
from shortlist.engine.work import Chunk, Piece, objective_of
from shortlist.engine.workers.executor import Executor
from shortlist.engine.workers.simulator import Simulator, Task
from shortlist.models.interface import Failure
from shortlist.models.streams import Floats, Ints, pack, unpack
from shortlist.models.systems import SystemTable
from shortlist.procedures.fixed_budget.budgeted import FixedBudget

EVERYTHING = 1 << 40
REHEARSALS = 7
FIRST_ROUND, LEAST_GROWTH, MOST_GROWTH = 1.25, 0.45, 5.0  # times the first stage; times the runs so far
RUNS_TO_TRY, FEWEST_TRIALS = 15, 250  # where systems are tried in turn: the runs of one, and of a round
GUESSED_SHARE = 0.5  # of what is left of a budget, the most that a round stakes on guesses
MOST_RUNS = 1_000_000  # of one round, which then fits on a spreadsheet


def recovered_trail(job: Job, told: Told, asked: Ints) -> Any:
    """Work out the trail of a search whose file is of rounds format 1, which stored none."""
    if not (job.table.grows and len(asked := np.union1d(asked, told.keys))):
        return None
    from shortlist.engine.search.first_rule import recovery

    def values(table: SystemTable, keys: Ints) -> tuple[Floats, tuple[str, ...]] | None:
        if not told.has(keys).all():
            return None
        recipe = replace(job, table=table).recipe
        outcome = Simulator(recipe, ToldModel(told, recipe.model.objective, table)).run(Task(keys, halt=False)).outcome
        return None if outcome.failures and job.common.on_error == "fail" else (outcome.values, outcome.outputs)

    table, trail = recovery.from_rounds(job, values, asked)
    return {"designs": table.dumps(), "trail": trail}


class Playback:
    """Unless failures are dropped, a failed replication counts as missing, and `failed` has those that are needed.

    `spent` counts the runs that were asked for and made. A budget caps those, whether or not the job came to use them.
    """

    def __init__(self, job: Job, told: Told, trail: Any = None, spent: int = 0) -> None:
        self.room = math.inf if job.spec.may_waste else (job.spec.budget.replications or 0) - spent
        saved: resuming.Checkpoint | None = None
        if trail:
            record = Store(job.recipe).save((), None, True, ModelFacts(None, ()).save())
            saved = {"format": resuming.FORMAT, "store": record | trail}
        self.told, self.run = told, Run(job, Executor(), saved)
        self.engine = self.run.engine
        self.failed: list[Failure] = []
        try:
            self._feed()
            if self._would_starve_later_stages():
                self.engine.cut_short()
                self._feed()
        except ModelFailed as failed:
            raise answer.failure_error(job, failed.failure) from None
        self.engine.store.simulated = len(told.keys)

    @property
    def table(self) -> SystemTable:
        return self.engine.context.job.table

    @property
    def trail(self) -> Any:
        """What a search must be given next time, to go on with the same designs. None for any other job."""
        found = self.engine.question.trail(self.engine.context)
        return found and {"designs": self.table.dumps(), "trail": found}

    def _feed(self) -> None:
        engine, job = self.engine, self.run.job
        while not engine.finished and (chunk := engine.take(EVERYTHING)):
            model = ToldModel(self.told, job.asks.simulated().objective, self.table)
            simulator = Simulator(engine.context.job.recipe, model)
            for piece in chunk.pieces:
                if not (here := self.told.has(piece.keys)).any():
                    continue
                done = simulator.run(Task(piece.keys[here]))
                if done.outcome.failures and not engine.drops:
                    lost = np.isnan(objective_of(done.outcome.values))
                    # A live job names only each system's first failure. All of them are to be run again.
                    named = {pack(each.system, each.replication): each for each in done.outcome.failures}
                    keys = piece.keys[here][lost].tolist()
                    self.failed += [named.get(key) or Failure.of(key, "gave no usable value") for key in keys]
                    here[here] = ~lost
                    if not here.any():
                        continue
                    done = simulator.run(Task(piece.keys[here]))
                engine.give(
                    Chunk([Piece(piece.slot, piece.places[here], piece.keys[here])], Task(piece.keys[here])), done
                )

    def _lacks_room(self, keeping: int = 0) -> bool:
        """Tell whether the stage needs more runs than the budget has left. A confirmation can use any number."""
        if not 0 <= self.room < math.inf:
            return False
        needed = len(self.needed()) - len(self.failed)
        return self.room - keeping < (min(needed, 1) if isinstance(self.engine.stage, Confirmation) else needed)

    def _would_starve_later_stages(self) -> bool:
        """Runs that were guessed wrongly come out of the procedure's share of a budget, never the confirmation's."""
        stage = self.engine.stage
        racing = not self.engine.finished and stage.name == Selecting.name and stage.told > 0
        return racing and stage.leaves > 0 and self._lacks_room(stage.leaves)

    @property
    def finished(self) -> bool:
        """Tell whether the job has ended, or needs more runs than its budget has room for."""
        return self.engine.finished or self._lacks_room()

    def needed(self) -> Ints:
        """The keys that the job waits for, with every system's earliest first."""
        slots = [slot for slot in self.engine.slots if slot.missing]
        keys = np.sort(
            np.concatenate([NO_KEYS, *(slot.keys if slot.have is None else slot.keys[~slot.have] for slot in slots)])
        )
        systems = unpack(keys)[0]
        first, end = systems.searchsorted(systems), systems.searchsorted(systems, "right")
        return keys[((np.arange(len(keys)) - first) / (end - first)).argsort(kind="stable")]

    def next_round(self, size: int | None) -> Ints:
        """What is needed, and then what is likely to be, up to `size` keys."""
        needed, engine = self.needed(), self.engine
        size = min(self._usual_size(len(needed)) if size is None else size, MOST_RUNS)
        if self.room < math.inf:  # a job that spends its whole budget would miss every run that was guessed wrongly
            fixed = isinstance(getattr(engine.stage, "procedure", None), FixedBudget)
            guesses = not (fixed or self.run.job.asks.spends_budget)
            size = min(size, int(max(len(needed), GUESSED_SHARE * (self.room - engine.stage.leaves) * guesses)))
            size = min(size, int(self.room) + len(self.failed)) if self.room >= 0 else size
        keys = [needed[:size]]
        while (room := size - sum(map(len, keys))) > 0 and (chunk := engine.take(room, room, slow=True)):
            keys.append(chunk.task.keys[~self.told.has(chunk.task.keys)])
        return np.sort(np.concatenate(keys))

    def _usual_size(self, needed: int) -> int:
        """A little less than the job is likely to have left, within bounds that follow the runs so far."""
        engine = self.engine
        unspent = (self.run.job.spec.budget.replications or math.inf) - engine.received - engine.stage.leaves
        trying = min(self._first_runs_left(), max(FEWEST_TRIALS, engine.told))
        if not engine.told:
            return int(max(needed, min(max(FIRST_ROUND * needed, trying), unspent)))
        left = self._runs_left()
        likely = np.clip(
            sorted(left)[len(left) // 3] if left else math.inf, LEAST_GROWTH * engine.told, MOST_GROWTH * engine.told
        )
        return int(max(needed, min(max(likely, trying), unspent)))

    def _first_runs_left(self) -> int:
        """What it would take to try the survivors that have not had their turn, of which rehearsals know little."""
        found = self.engine.stage.survivors() if isinstance(self.engine.stage, Selecting) else None
        return 0 if found is None else RUNS_TO_TRY * int(np.count_nonzero(found[1] == 0))

    def _runs_left(self) -> list[float]:
        assert self.run.forecaster is not None
        return [total - self.engine.received for total in self.run.forecaster.rehearsed(REHEARSALS)]

    def left(self, owed: int) -> Left:
        """Ranges that count the round that is `owed`."""
        engine, most = self.engine, (self.run.job.spec.budget.replications or math.inf) - self.engine.received
        if self.finished:
            return {"rounds": [0, 0], "runs": [0, 0]}
        later = engine.stage.leaves
        untried = min(self._first_runs_left(), 10 * (owed + engine.received))
        if left := self._runs_left():
            ends = [min(end + later, most) for end in (min(left), 1.5 * max(left) + untried)]
        else:  # before the first stage is in, or for a stage that cannot be rehearsed
            selecting = isinstance(engine.stage, Selecting)
            ends = [owed + later, min(10 * (owed + engine.received) + later, most) if selecting else owed]
            if self.run.job.asks.spends_budget:  # in rounds of about one size
                return {"rounds": [1, math.ceil(most / max(owed, 1))], "runs": [owed, int(max(most, owed))]}
        if not math.isfinite(ends[1]):
            return {"rounds": None, "runs": None}
        runs = [max(math.ceil(end), owed, 1) for end in ends]
        growth = [math.log((engine.received + end) / max(engine.received + owed, 1), 1 + LEAST_GROWTH) for end in runs]
        return {
            "rounds": [1 + int(growth[0] / 2) + bool(later), 1 + math.ceil(growth[1] / 1.5) + bool(later)],
            "runs": runs,
        }

    def progress(self) -> ProgressJson:
        return self.run.progress(last=True) | {"remaining": None}

    def answer(self) -> Answer:
        """Valid at any time."""
        by_itself = self.engine.finished and self.run.stopped_by == "procedure"
        concluded = self.run.conclude("procedure" if by_itself else "budget" if self.finished else "user")
        if not self.finished:
            result = concluded.result
            kept = [
                each
                for each in messages_of(result, "warnings")
                if each.code not in ("cut_short", "confirmation_cut_short")
            ]
            result["warnings"] = [*kept, Message("rounds_unfinished")]
            add_codes(result)
        return concluded
