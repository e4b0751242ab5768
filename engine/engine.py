"""The engine: between stages that ask in order and workers that answer in any.

The ordering rule. Each request gets a slot, which the store fills as far as it can. The rest is cut into chunks of any
size, which run anywhere, in any order, any number of times; a replication's value depends on its key alone, so none of
that shows. A stage is told a slot only when it is full and every older one has been told, and after each `tell` it is
asked until it has nothing more. It therefore sees one sequence of calls whatever the workers did. That also removes the
bias of taking outputs in finishing order, where short runs come first.

The failure rule. A failed replication is a NaN that travels like any other value, so the failure that counts is the
first in that same order. It ends the job, or with on_error="drop" the stages start over without its system. One that
was only simulated ahead is forgotten, and met again if it is asked for.

This file has no clock and no I/O.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import compress

import numpy as np

from shortlist.engine.ahead import CHEAP_WASTE, FURTHEST, LookAhead
from shortlist.engine.claims.exclusions import Exclusions
from shortlist.engine.questions.question import Question
from shortlist.engine.stages.opening import Opening
from shortlist.engine.stages.stage import Context, ModelFailed, SavedStage, StartOver
from shortlist.engine.work import Chunk, Piece, Slot, keys_of, objective_of, request_of, unbatched
from shortlist.engine.workers.simulator import Done, Task
from shortlist.models.interface import Failure, Interrupted, Outcome
from shortlist.models.streams import pack, unpack
from shortlist.procedures import Request
from shortlist.procedures.protocol.state import OutdatedState
from shortlist.procedures.statistics.arrays import Floats

MAX_LOSSES = 4  # workers that one replication may take down before it counts as the cause
LARGEST_SLOT = 1 << 20  # replications. A request for larger batches is simulated in parts.


class Engine:
    """`saved` has the states of the stages after the opening, if the job goes on from a checkpoint."""

    def __init__(
        self, context: Context, opening: Opening, question: Question, saved: Sequence[SavedStage] = ()
    ) -> None:
        self.context, self.store, self.facts = context, context.store, context.facts
        self.opening, self.question = opening, question
        self.drops = context.job.common.on_error == "drop"
        self.ahead = LookAhead(self.store)
        self.failures: dict[int, Failure] = {}  # each system's earliest
        self.numbered = 0  # slots so far
        try:
            self._begin(saved)
        except OutdatedState:  # so the present rule starts afresh, on the stored replications
            context.exclusions = Exclusions(context.exclusions.k, width=context.exclusions.width)
            self._begin()
        self._advance()

    def _begin(self, saved: Sequence[SavedStage] = ()) -> None:
        self._coming = self.question.all_stages(self.context)
        begun = self.context.stages = [self.opening, next(self._coming)]
        for place, state in enumerate(saved, 1):
            if place == len(begun):
                begun.append(next(self._coming))
            begun[place].load(state)
        self.finished = False
        self._enter(0)

    def _enter(self, place: int) -> None:
        self.slots: deque[Slot] = deque()  # to be told, oldest first
        self.queue: deque[Slot] = deque()  # with replications not yet handed out
        self.retries: list[Piece] = []  # lost, most urgent last
        self.open = 0  # replications asked for that have not come
        self._oldest = self.numbered  # slots before this one are no longer wanted
        self._may_ask = True  # until the stage has nothing more, and again after each tell
        begun = self.context.stages
        if place == len(begun):
            try:
                following = next(self._coming, None)
            except StartOver:
                self.store.rewind()
                return self._begin()
            if following is None:
                self.finished = True
                return
            begun.append(following)
        self.place, self.stage = place, begun[place]
        self.ordered = self.stage.ordered
        self.asked = self.told + sum(map(len, self.stage.gathered)) * self.stage.batch  # replications
        if self.stage.cut_short:
            return self._enter(place + 1)
        for order, request in enumerate(self.stage.pending):
            self._open(request, skip=0 if order else len(self.stage.gathered))

    @property
    def told(self) -> int:
        """The replications that the stages have used."""
        return sum(stage.told for stage in self.context.stages if not stage.repeats)

    @property
    def received(self) -> int:
        return self.told if self.finished or self.stage.repeats else self.asked - self.open

    def cut_short(self) -> None:
        """End the present stage where it stands, and go on to the next."""
        self.stage.cut_short = True
        self._enter(self.place + 1)
        self._advance()

    def _advance(self) -> None:
        while not self.finished:
            while self._may_ask:
                if (request := self.stage.ask()) is not None:
                    if self.ordered:
                        self.stage.pending.append(request)
                    self._open(request)
                else:
                    self._may_ask = False
            if not self.slots:
                if self.open:
                    return
                self._enter(self.place + 1)
            elif self.failures and self.slots[0].failed.any():
                if not self._face_failure(self.slots[0]):
                    return
            elif self.slots[0].missing:
                return
            else:
                self._tell(self.slots.popleft())

    def _open(self, request: Request, skip: int = 0) -> None:
        stage, parts = self.stage, [request]
        if self.context.lengths is not None and not stage.repeats:
            self.store.fit(self.context.lengths)
        if stage.batch > 1 and self.ordered and request.size * stage.batch > LARGEST_SLOT:
            keys, step = keys_of(request, None), max(LARGEST_SLOT // stage.batch, 1)
            parts = [request_of(keys[start : start + step], None) for start in range(skip * step, len(keys), step)]
        for part in parts:
            slot = Slot(self.numbered, unbatched(part, stage.batch), stage.systems)
            self.numbered += 1
            self.asked += slot.size
            if not self.ordered:
                slot = self._serve_whole_runs(slot)
            elif not stage.repeats:
                self.store.serve(slot)
            self.open += slot.missing
            if self.ordered:
                self.slots.append(slot)
            if slot.unsent:
                self.queue.append(slot)
        if not stage.repeats:
            self.store.expect(self.asked)

    def _serve_whole_runs(self, slot: Slot) -> Slot:
        """For a stage that takes values as they arrive. Returns a slot of the runs that are left."""
        found, rows = self.store.find(slot.keys)
        whole = np.logical_and.reduceat(found, (request := slot.request).starts)
        if not whole.any():
            return slot
        each = whole.repeat(request.count)
        self._arrive(Piece(slot, None, slot.keys[each]), rows[each[found]])
        floor = None if request.floor is None else request.floor[~each]
        rest = Request(request.system[~whole], request.first[~whole], request.count[~whole], floor)
        return Slot(slot.number, rest, slot.systems)

    def _arrive(self, piece: Piece, rows: Floats) -> None:
        slot = Slot(self.numbered, request_of(piece.keys, self.stage.systems), self.stage.systems)
        slot.rows, slot.missing = rows, 0
        self.slots.append(slot)

    def _tell(self, slot: Slot) -> None:
        stage, batch, rows = self.stage, self.stage.batch, slot.rows
        if len(self.facts.with_sketches) > len(self.facts.outputs) and not stage.repeats:
            rows = stage.curves.take(slot.keys, rows, self.facts.with_sketches, stage.tested)
        values = stage.values_of(slot.keys, rows)
        if not self.ordered:
            request = Request(slot.request.system, slot.request.first // batch, slot.request.count // batch)
        elif batch > 1 and (stage.gathered or len(values) < stage.pending[0].size):
            stage.gathered.append(values)
            if sum(map(len, stage.gathered)) < stage.pending[0].size:
                return
            request, values, stage.gathered = stage.pending.popleft(), np.concatenate(stage.gathered), []
        else:
            request = stage.pending.popleft()
        self.ahead.lately.append(request.system)
        stage.told += len(values) * batch
        self._may_ask = True
        stage.tell(request, values)

    def _face_failure(self, slot: Slot) -> bool:
        """Fail the job, or start over without the failed systems. False until it is certain which those are.

        Starting over is what keeps the guarantee: a system that fails late may already have eliminated others.
        """
        if not self.drops or self.stage.repeats:
            first = int(slot.failed.argmax())
            if slot.missing and not slot.have[:first].all():
                return False
            raise ModelFailed(self.failures[unpack(int(slot.keys[first]))[0]])
        exclusions = self.context.exclusions
        if self.stage.takes_failures and not slot.missing:
            for system in np.unique(unpack(slot.keys[slot.failed])[0]).tolist():
                if system not in exclusions:
                    exclusions.add(self.failures[system], self.stage.sample(system), np.zeros(0))
            self._tell(self.slots.popleft())
            return True
        if self.open:
            return False
        for system in np.unique(np.concatenate([unpack(each.keys[each.failed])[0] for each in self.slots])).tolist():
            exclusions.add(self.failures[system], *self._seen_of(system))
        if len(exclusions.failures) * exclusions.width == exclusions.k:
            raise ModelFailed(exclusions.failures[0])
        exclusions.start_over()
        self.facts.aim_again()
        self.store.rewind()
        self._begin()
        return True

    def _seen_of(self, system: int) -> tuple[tuple[int, float, float], Floats]:
        """What the stages knew of a system that has failed, and its untold values before that, maximised."""
        untold = np.concatenate([objective_of(slot.rows)[unpack(slot.keys)[0] == system] for slot in self.slots])
        batch = self.stage.batch
        untold = untold[: np.isnan(untold).argmax() // batch * batch].reshape(-1, batch).mean(axis=1)
        return max(stage.sample(system) for stage in self.context.stages), self.context.job.sign * untold

    def take(self, size: int, horizon: int = 0, slow: bool = False) -> Chunk | None:
        """Up to `size` replications to simulate: lost work, then asked work, then some of `horizon` ahead.

        For a `slow` model it looks as far ahead as it takes to find work.
        """
        pieces: list[Piece] = []
        if self.queue and self.facts.wants_aim:
            self.facts.aim_at_slots(self.queue)
        if self.retries:
            pieces.append(self.retries.pop())
        else:
            while self.queue and size > 0:
                pieces.append(self.queue[0].cut(size, not self.ordered))
                size -= len(pieces[-1].keys)
                if not self.queue[0].unsent:
                    self.queue.popleft()
                if not self.ordered:
                    break
            if slow and pieces:  # asked work waits for none that is not, but lanes that it leaves idle may be filled
                size %= self.context.job.spec.model.concurrency
            if horizon and self.slots and self.ordered and self.context.job.spec.looks_ahead:
                if not slow and self.slots[-1].size > self.stage.batch:  # one value at a time is worth any waste
                    size = min(size, int(CHEAP_WASTE * self.asked) - self.store.unclaimed)
                most = slow * (FURTHEST * self.asked + horizon)
                if size > 0 and (piece := self.ahead.cut(self.stage, self.numbered, size, horizon, most)):
                    pieces.append(piece)
        if not pieces:
            return None
        keys = pieces[0].keys if len(pieces) == 1 else np.concatenate([piece.keys for piece in pieces])
        last = pieces[-1]
        floor = None if self.ordered or not last.slot else last.slot.request.floor
        halt = not self.drops and last.slot is not None
        floor = None if floor is None else floor[last.where]
        job, expected = self.context.job, self.stage.expected(keys)
        check = self.facts.check_due() if expected is None else None
        designs = job.table.some({*unpack(keys)[0].tolist(), *(check or ())}) if job.table.grows else None
        return Chunk(pieces, Task(keys, halt, floor, job.sign, check, designs, expected, self.store.lengths))

    def give(self, chunk: Chunk, done: Done) -> None:
        done = done.without_sketches() if self.store.has_no_sketches else done
        keys, rows = chunk.task.keys, done.outcome.values
        if done.reached is not None:
            keys, rows = keys[done.reached], rows[done.reached]
        repeated = self._is_repeat(chunk)
        self.store.simulated += 0 if repeated else len(keys)
        self.facts.receive(chunk.task, done, may_change=not self.opening.finished)
        chunk.settled |= chunk.task.lengths != self.store.lengths  # simulated ahead, on lengths that were given up
        if not chunk.settled:
            chunk.settled = True
            if not repeated:
                self.store.add(keys, rows, done.columns)
            self._accept(chunk.pieces, done)

    def salvage(self, interrupted: Interrupted) -> None:
        """Keep what a chunk had finished when the job was stopped, for whoever goes on from here."""
        if not self.stage.repeats and self.store.columns:
            self.store.simulated += len(interrupted.keys)
            self.store.add(interrupted.keys, interrupted.outcome.values, None)

    def _is_repeat(self, chunk: Chunk) -> bool:
        return self.stage.repeats and (slot := chunk.pieces[0].slot) is not None and slot.number >= self._oldest

    def _accept(self, pieces: list[Piece], done: Done) -> None:
        start = 0
        for piece in pieces:
            rows = done.outcome.values[start : start + len(piece.keys)]
            start += len(rows)
            if piece.slot is None:
                if done.outcome.failures:
                    self.ahead.avoid(piece.keys[np.isnan(objective_of(rows))])
                self._land(piece, rows)
            elif piece.slot.number >= self._oldest:
                if done.outcome.failures:
                    self._note(done.outcome.failures, piece)
                self.open -= len(rows)
                if self.ordered:
                    piece.slot.fill(piece.where, rows)
                    continue
                reached = slice(None) if done.reached is None else done.reached
                self.asked -= len(rows) - len(rows[reached])
                self._arrive(Piece(piece.slot, None, piece.keys[reached]), rows[reached])
        self._advance()

    def _land(self, ahead: Piece, rows: Floats) -> None:
        for piece, arrived in self.store.land(ahead.keys, rows):
            if piece.slot is None or piece.slot.number < self._oldest:
                continue
            good = ~np.isnan(objective_of(arrived))
            if good.any():
                piece.slot.fill(piece.where[good], arrived[good])
                self.open -= int(good.sum())
            if not good.all():
                self.retries.append(Piece(piece.slot, piece.where[~good], piece.keys[~good]))

    def _note(self, failures: list[Failure], piece: Piece) -> None:
        keys = [pack(failure.system, failure.replication) for failure in failures]
        for failure in compress(failures, np.isin(keys, piece.keys)):
            earlier = self.failures.get(failure.system, failure)
            self.failures[failure.system] = min(earlier, failure, key=lambda each: each.replication)

    def lose(self, chunk: Chunk, reason: str | None, weight: int = 1) -> None:
        """Run a chunk again. `reason` is given if it may be what killed its worker, and `weight` is how surely.

        A first loss is taken for bad luck. After that a piece is split until one replication stands alone.
        """
        chunk.settled = True
        self.facts.lose(chunk.task, weight * (reason is not None))
        for piece in chunk.pieces:
            piece.losses += weight * (reason is not None)
            if piece.slot is None:
                if piece.losses:
                    self.ahead.avoid(piece.keys)
                self._land(piece, np.full(len(piece.keys), np.nan))
            elif piece.slot.number >= self._oldest:
                parts = piece.split(16, not self.ordered) if piece.losses > 1 else []
                if len(parts) > 1 or piece.losses < MAX_LOSSES:
                    self.retries += parts if len(parts) > 1 else [piece]
                else:
                    outcome = Outcome(np.full(len(piece.keys), np.nan), [Failure.of(piece.keys[0], str(reason))])
                    self._accept([piece], Done(outcome, 0.0))
        self.retries.sort(key=lambda piece: piece.order, reverse=True)
