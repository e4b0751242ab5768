"""The engine: between a procedure that asks in order and workers that answer in any.

The ordering rule. Each request gets a slot. Slots are cut into chunks of any size, which run anywhere, in any
order, any number of times; a replication's value depends on its key alone, so none of that shows. The procedure
is told a slot only when it is full and every older one has been told, and after each `tell` it is asked until it
has nothing more. It therefore sees one sequence of calls whatever the workers did. That also removes the bias of
taking outputs in finishing order, where short runs come first. A failed replication is a NaN that travels like any
other value, so the failure that ends a job is the first in that same order, and one that was only simulated ahead
ends nothing.

This file has no clock and no I/O.
"""

from __future__ import annotations

from collections import deque
from typing import Any, Protocol

import numpy as np

from shortlist.base import wording
from shortlist.base.errors import InputError, JobError
from shortlist.engine.ahead import Ahead, Memo
from shortlist.engine.claims.confirmation import Confirmation
from shortlist.engine.claims.exclusions import Exclusions
from shortlist.engine.kept.keeper import Keeper
from shortlist.engine.kept.numbering import Skips
from shortlist.engine.model_checks import ModelChecks
from shortlist.engine.output_moments import OutputMoments
from shortlist.engine.work import Chunk, Piece, Slot, request_of
from shortlist.engine.workers.simulator import Done, Task
from shortlist.models.interface import Failure, Outcome
from shortlist.models.streams import pack, unpack
from shortlist.procedures import Procedure, Request
from shortlist.procedures.statistics.arrays import Ints

MAX_LOSSES = 4  # workers that one replication may take down before it counts as the cause


class ModelFailed(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class Factory(Protocol):
    def __call__(
        self, k: int, kept: Ints | None = None, wasted: int = 0, state: dict[str, Any] | None = None
    ) -> Procedure: ...


class Engine:
    """Without a `keeper` no replications are kept."""

    def __init__(
        self,
        create: Factory,
        k: int,
        state: dict[str, Any] | None = None,
        confirmation: Confirmation | None = None,
        keeper: Keeper | None = None,
    ) -> None:
        self.create, self.k, self.confirmation = create, k, confirmation or Confirmation()
        self.keeper = keeper
        self.inheritance = keeper.inheritance if keeper else None
        learnt = state or (keeper.carried if keeper else {})
        self.exclusions = Exclusions(k, state)
        self.booleans: bool = learnt.get("booleans", False)  # whether the model has returned any
        self.failures: dict[int, Failure] = {}  # each system's earliest
        self.warnings: dict[str, None] = dict.fromkeys(map(wording.load, learnt.get("warnings", ())))
        self.output_names: tuple[str, ...] = ()
        self.simulated = 0
        self.probe: list[float] | None = None  # one key and its value, to recognise the model by
        self.memo = Memo()
        self.checks = ModelChecks(learnt.get("checks"))
        self.probing: Slot | None = None  # repeats of inherited values; nothing else is done until they are back
        self._begin(state and state["procedure"])
        if state:
            self._load(state)
        self._inherit()
        self._advance()

    def _inherit(self) -> None:
        if self.inheritance is None:
            return
        if self.inheritance.verified:
            self.probing = None
            self.memo.keys, self.memo.values = self.inheritance.values()
            return
        self.probing = Slot(-1, request_of(self.inheritance.probes(), None), None)
        self.retries.append(self.probing.cut(self.probing.size, False))
        self.checks.aim([Slot(-1, request_of(self.inheritance.runs.keys, None), None)], None)

    def _verify(self, slot: Slot, done: Done) -> None:
        if (failed := np.isnan(slot.objective)).any():
            raise ModelFailed(self.failures[unpack(int(slot.keys[failed.argmax()]))[0]])
        assert self.inheritance is not None
        self.inheritance.verify(slot.keys, slot.values, done.columns)
        self._inherit()

    @property
    def excluded(self) -> list[Failure]:
        return self.exclusions.failures

    def _begin(self, saved: dict[str, Any] | None = None) -> None:
        """Start the procedure, on the systems that have not been excluded."""
        self.kept = self.exclusions.kept()
        if len(self.excluded) == self.k:
            raise ModelFailed(self.excluded[0])
        self.procedure = self.create(self.k - len(self.excluded), self.kept, self.exclusions.wasted, saved)
        self.drops = self.procedure.params.on_error == "drop"
        self.slots: deque[Slot] = deque()  # to be told, oldest first
        self.queue: deque[Slot] = deque()  # with values not yet handed out
        self.retries: list[Piece] = []  # lost, most urgent last
        self.held: Request | None = None  # asked for, and beyond the budget
        self.ahead = Ahead()
        self.outputs = OutputMoments()
        self.confirming: Slot | None = None
        self.halted = False  # the procedure is asked and told no more
        self.numbered = self.asked = self.told = self.memo.served = 0
        self.open = 0  # values asked for that have not come
        self._forecast_at = -1
        self._may_ask = True  # until it has nothing more, and again after each tell

    @property
    def finished(self) -> bool:
        return not (self.confirming.missing if self.confirming else self.slots or self.open or self.probing)

    @property
    def received(self) -> int:
        return self.asked - self.open

    def _advance(self) -> None:
        while not (self.halted or self.probing):
            while self._may_ask:
                self._may_ask = self._ask()
            if not self.slots:
                if not self.open:
                    self.confirm()
                return
            slot = self.slots[0]
            if self.failures and slot.values is not None and np.isnan(slot.objective).any():
                if not self._face_failure(slot):
                    return
            elif slot.missing:
                return
            else:
                self._tell(self.slots.popleft())

    def confirm(self) -> bool:
        """End the procedure where it stands and begin the confirmation, if there is one to run."""
        if self.halted or not (self.confirmation.count and self.told):
            return self.halted
        if (best := self.procedure.report().best) is not None:
            first = int(self.procedure.asked.max())
            request = self.confirmation.request(best if self.kept is None else int(self.kept[best]), first)
            self.confirming, self.halted = Slot(self.numbered, request, None), True
            self.memo.serve(self.confirming)
            self.queue, self.retries = deque([self.confirming] if self.confirming.unsent else []), []
            self.asked += request.size
            self.open += self.confirming.missing
        return self.halted

    def _ask(self) -> bool:
        request = self.held or self.procedure.ask()
        if request is None:
            return False
        slot, budget = Slot(self.numbered, request, self.kept), self.procedure.problem.budget
        if not slot.size:
            raise JobError("The procedure made an empty request; return None when there is nothing to ask.")
        if budget is not None and (
            self.asked + slot.size > budget or (self.drops and not self.exclusions.admit(request, self.kept, budget))
        ):
            self.held = request
            return False
        self.held = None
        if self.procedure.ordered:
            self.memo.serve(slot)
            self.ahead.serve(slot)
        self._open(slot)
        if self.keeper:
            self.keeper.ledger.expect(self.asked)
        return True

    def _open(self, slot: Slot) -> None:
        self.numbered += 1
        self.asked += slot.size
        self.open += slot.missing
        if self.procedure.ordered:
            self.slots.append(slot)
        if slot.unsent:
            self.queue.append(slot)

    def _tell(self, slot: Slot) -> None:
        request, objective = slot.request, slot.objective
        if self.probe is None:
            self.probe = [int(slot.keys[0]), float(objective[0])]
        if self.drops:
            self.memo.add(slot.keys, slot.values)
        if self.keeper:
            self.keeper.skips.note(request, self.procedure.moments.n)
        self._check_range(slot)
        if slot.values.ndim > 1:
            self.outputs.add(request, slot.values[:, 1:], self.procedure.moments.n)
            if watched := self.procedure.problem.watched:
                self.procedure.tell_outputs(request, slot.values[:, [1 + self.output_names.index(f) for f in watched]])
        self.told += slot.size
        self._may_ask = True
        self.procedure.tell(request, objective if self.procedure.problem.sign > 0 else -objective)

    def _check_range(self, slot: Slot) -> None:
        """Hold the values to the procedure's `bounds`, or tell it for how long they have been booleans."""
        procedure, values = self.procedure, slot.objective
        if not procedure.takes_bounds(procedure.params) or not (
            procedure.value_range or (self.booleans and not self.told)
        ):
            return
        batch_means, (low, high) = procedure.params.batch_means, procedure.params.bounds or (0, 1)
        outside = (values < low) | (values > high)
        if not procedure.params.bounds:
            procedure.note_booleans(not (outside.any() or (batch_means == 1 and (values % 1).any())))
        elif outside.any():
            system, batch = unpack(int(slot.keys[outside.argmax()]))
            where = f" in this or one of the next {batch_means - 1:,} replications" if batch_means > 1 else ""
            reason = f"returned {values[outside.argmax()]:.15g}{where}, outside bounds=({low:.15g}, {high:.15g})"
            raise ModelFailed(Failure.of(pack(system, batch * batch_means), reason))

    def _face_failure(self, slot: Slot) -> bool:
        """Fail the job, or start over without the failed systems. False until it is certain which those are.

        Starting over is what keeps the guarantee: a system that fails late may already have eliminated others.
        """
        if not self.drops:
            first = int(np.isnan(slot.objective).argmax())
            if slot.missing and not slot.have[:first].all():
                return False
            raise ModelFailed(self.failures[unpack(int(slot.keys[first]))[0]])
        if self.open:
            return False
        failed = np.concatenate([unpack(each.keys[np.isnan(each.objective)])[0] for each in self.slots])
        failures = [self.failures[system] for system in np.unique(failed).tolist()]
        self.exclusions.add(failures, self.procedure, self.slots, self.kept)
        for each in self.slots:
            self.memo.add(each.keys, each.values)
        self.memo.index()
        if self.keeper:
            self.keeper.skips = Skips()
        self._begin()
        return True

    def take(self, size: int, horizon: int = 0) -> Chunk | None:
        """Up to `size` values to simulate: lost work, then asked work, then up to `horizon` values ahead."""
        pieces: list[Piece] = []
        if self.probing:
            pieces, self.retries = self.retries[-1:], self.retries[:-1]
            return Chunk(pieces, Task(pieces[0].keys, check=self.checks.due(), unbatched=True)) if pieces else None
        ordered = self.procedure.ordered
        self.checks.aim(self.queue, self.kept)
        if self.retries:
            pieces.append(self.retries.pop())
        else:
            while self.queue and size > 0:
                pieces.append(self.queue[0].cut(size, not ordered))
                size -= len(pieces[-1].keys)
                if not self.queue[0].unsent:
                    self.queue.popleft()
                if not ordered:
                    break
            if size > 0 and horizon and not self.halted and self._look_ahead(horizon):
                pieces.append(self.ahead.cut(size))
        if not pieces:
            return None
        keys = pieces[0].keys if len(pieces) == 1 else np.concatenate([piece.keys for piece in pieces])
        last = pieces[-1]
        floor = None if last.slot is None or last.slot.request.floor is None else last.slot.request.floor[last.where]
        halt = not self.drops and last.slot is not None
        task = Task(keys, halt, None if ordered else floor, self.procedure.problem.sign, self.checks.due())
        return Chunk(pieces, self._with_keeping(task))

    def _with_keeping(self, task: Task) -> Task:
        """Part of a batch, or of a run that may end early, cannot be served here, so the worker is given it."""
        if self.keeper is None:
            return task
        batched = self.keeper.batch_means > 1
        if self.inheritance and (batched or not self.procedure.ordered):
            task = task._replace(known=self.inheritance.known(task.keys))
        return task._replace(singles=True) if batched and self.keeper.ledger.is_open else task

    def _look_ahead(self, horizon: int) -> bool:
        if self.drops and self.procedure.problem.budget is not None:
            return False  # every start over would waste it, beyond the budget
        if self._forecast_at != self.numbered and self.slots and self.procedure.ordered:
            self._forecast_at = self.numbered
            horizon = min(horizon, self.procedure.remaining)
            forecast = self.procedure.forecast(horizon) if horizon else None
            self.ahead.wanted.clear()
            if forecast is not None and forecast.size:
                self.ahead.expect(forecast, self.kept, self.memo)
        return self._forecast_at == self.numbered and bool(self.ahead.wanted)

    def give(self, chunk: Chunk, done: Done) -> None:
        repeated = chunk.task.unbatched
        self.simulated += 0 if repeated else len(chunk) if done.reached is None else int(done.reached.sum())
        self.checks.receive(chunk.task, done)
        if not chunk.settled:
            chunk.settled = True
            if self.keeper and not repeated:
                self.keeper.ledger.add(chunk.task.keys, done)
            self._accept(chunk.pieces, done)

    def _accept(self, pieces: list[Piece], done: Done) -> None:
        outcome, start = done.outcome, 0
        self._note(outcome)
        for piece in pieces:
            values = outcome.values[start : start + len(piece.keys)]
            start += len(values)
            if piece.slot is None:
                if piece.keys[0] in self.ahead.flying:  # unless the procedure has started over since
                    self.open -= self.ahead.land(piece.keys, values)
                continue
            if piece.slot is self.probing:
                piece.slot.fill(piece.where, values)
                if not piece.slot.missing:
                    self._verify(piece.slot, done)
                continue
            self.open -= len(values)
            if self.procedure.ordered or piece.slot is self.confirming:
                piece.slot.fill(piece.where, values)
                continue
            reached = slice(None) if done.reached is None else done.reached
            slot = Slot(piece.slot.number, request_of(piece.keys[reached], self.kept), self.kept)
            slot.values, slot.missing = values[reached], 0
            self.asked -= len(values) - slot.size
            self.slots.append(slot)
        self._advance()

    def _note(self, outcome: Outcome) -> None:
        for failure in outcome.failures:
            self.failures[failure.system] = min(
                self.failures.get(failure.system, failure), failure, key=lambda each: each.replication
            )
        self.booleans |= outcome.boolean
        if outcome.warnings:
            self.warnings.update(dict.fromkeys(outcome.warnings))
        if outcome.outputs and outcome.outputs != self.output_names:
            if self.output_names:
                raise JobError(
                    f"The model's outputs changed from {list(self.output_names)} to {list(outcome.outputs)}."
                )
            self.output_names = outcome.outputs

    def lose(self, chunk: Chunk, reason: str | None, weight: int = 1) -> None:
        """Run a chunk again. `reason` is given if it may be what killed its worker, and `weight` is how surely.

        A first loss is taken for bad luck. After that a piece is split until one replication stands alone.
        """
        chunk.settled = True
        self.checks.lose(chunk.task, weight * (reason is not None))
        for piece in chunk.pieces:
            piece.losses += weight * (reason is not None)
            parts = piece.split(16, not self.procedure.ordered) if piece.losses > 1 else []
            if len(parts) > 1 or piece.losses < MAX_LOSSES:
                self.retries += parts if len(parts) > 1 else [piece]
                continue
            system, batch = unpack(int(piece.keys[0]))
            failure = Failure.of(
                pack(system, batch * (1 if self.probing else self.procedure.params.batch_means)), str(reason)
            )
            self._accept([piece], Done(Outcome(np.full(len(piece.keys), np.nan), [failure]), 0.0))
        self.retries.sort(key=lambda piece: piece.order, reverse=True)

    def save(self) -> dict[str, Any]:
        """Arrays plus JSON, sharing memory with the live state. Values simulated ahead are not kept."""
        slots = []
        for slot in self.slots if self.procedure.ordered else ():
            have = None if slot.values is None else ~np.isnan(slot.objective) & (slot.have if slot.missing else True)
            slots.append([*slot.request[:3], have, None if have is None else slot.values[have]])
        return {
            "procedure": self.procedure.save(),
            "slots": slots,
            "held": None if self.held is None else list(self.held[:3]),
            **self.exclusions.save(),
            **self.learnt(),
            "output_names": list(self.output_names),
            "output_sums": self.outputs.sums,
            "output_m2": self.outputs.m2,
            "simulated": self.simulated,
            "served": self.memo.served,
            "told": self.told,
            "probe": self.probe,
        }

    def unasked(self) -> list[int]:
        """The keys that were only simulated ahead. The confirmation may have asked for some since."""
        confirmed = set(self.confirming.keys.tolist()) if self.confirming else ()
        return [key for key in self.ahead.values if key not in confirmed]

    def learnt(self) -> dict[str, Any]:
        """What is known of the model, beside its values."""
        return {
            "warnings": list(map(wording.dump, self.warnings)),
            "booleans": self.booleans,
            "checks": self.checks.save(),
        }

    def _load(self, state: dict[str, Any]) -> None:
        self.output_names = tuple(state["output_names"])
        self.outputs = OutputMoments(state["output_sums"], state.get("output_m2"))
        self.simulated, self.probe = state["simulated"], state["probe"]
        self.asked = self.told = state["told"]
        self.memo.served = state.get("served", 0)
        self.held = state["held"] and Request(*state["held"])
        for system, first, count, have, values in state["slots"]:
            slot = Slot(self.numbered, Request(system, first, count), self.kept)
            if have is not None:
                slot.fill(have, values)
                slot.todo = np.flatnonzero(~have)
            self._open(slot)
        budget = self.procedure.problem.budget
        if budget is not None and budget < self.asked:
            used = self.asked * self.procedure.params.batch_means
            raise InputError("budget.replications", f"the checkpoint has already used {used:,}")
