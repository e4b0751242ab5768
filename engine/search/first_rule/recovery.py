"""Makes a trail of what 0.2.0 stored of a search: its file of rounds, its checkpoint or its kept replications."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from shortlist.base.errors import StorageError
from shortlist.engine.job.job import Job
from shortlist.engine.replications.record import ReplicationRecord, Runs
from shortlist.engine.replications.spans import Spans
from shortlist.engine.search.plan import SearchPlan
from shortlist.engine.search.trail import Rows, Trail, blank_trail
from shortlist.models.spaces.conditions import Condition
from shortlist.models.spaces.decisions import Ranged
from shortlist.models.spaces.designs import Designs
from shortlist.models.spaces.space import Space
from shortlist.models.streams import pack, unpack
from shortlist.procedures.search.domain import keys, spread
from shortlist.procedures.search.rule import one_thread
from shortlist.procedures.statistics.arrays import Floats, Ints

Values = Callable[[Designs, Ints], tuple[Floats, tuple[str, ...]] | None]
"""Gives the told rows of some keys and the names of their outputs, or None if the job still waits for any."""

NOT_RECOVERED = (
    "it was written by Shortlist 0.2.0, which did not store a search's designs, and they cannot be worked out again "
    "here. Open it on the kind of computer that wrote it, with the same NumPy and SciPy, or finish it with 0.2.0"
)


class _LinearRanged(Ranged):
    def _spans_decades(self) -> bool:
        return False


class _FirstSpace(Space):
    ranged = _LinearRanged

    def require(self, condition: str, field: str) -> None:
        self._tests.append(Condition(condition, self.decisions, field, "decision").violation)


class _FirstPlan(SearchPlan):
    spaces = _FirstSpace


def _trail(job: Job, rounds: list[Rows], finalists: list[int]) -> Trail:
    found = blank_trail(job, SearchPlan(job.spec).shares(job.common.batch_means, job.reserved))
    found["rounds"] = rounds
    if finalists:
        found["ending"] = {"finalists": finalists, "room": None, "worth": None, "parameters": None, "budgets": []}
    return found


def from_record(job: Job, record: ReplicationRecord, searching: Mapping[str, Any] | None, same: bool) -> Trail:
    """Read a checkpoint, which has the state of its `searching` stage, or else the record of a job that has ended.

    Unless it is known to be of the `same` job, its finalists are chosen again.
    """
    batch, held = job.common.batch_means, Runs.held(record).keys
    if searching:
        rows = [searching["indices"], searching["rule"]["round"], searching["rule"]["count"]]
    else:
        spans = Spans(*(record.get("used") or {}).get("search") or (held[:0], held[:0]))
        order = np.argsort(unpack(spans.starts)[1], kind="stable")
        rows = [spans.systems[order], unpack(spans.starts)[1][order] // batch, spans.lengths[order] // batch]
    if not len(rows[0]):
        return _trail(job, [], [])
    end, (systems, numbers) = int((rows[1] + rows[2]).max()) * batch, unpack(held)
    found = _trail(job, [rows], systems[numbers == end].tolist() if same and (numbers > end).any() else [])
    later = held[numbers >= end]
    if len(later) and batch == 1:
        starts = np.flatnonzero(np.diff(later, prepend=-2) != 1)
        found["raced"] = [*unpack(later[starts]), np.diff(starts, append=len(later))]
    if not same:
        found["digests"]["terms"] = ""
    return found


def from_rounds(job: Job, values: Values, asked: Ints) -> tuple[Designs, Trail]:
    """Run the first rule on the values of a file of rounds. `asked` are all the keys that the file has handed out."""
    from shortlist.engine.search.first_rule.rule import FirstProblem, FirstSearch

    assert isinstance(job.table, Designs)
    plan, batch, table = _FirstPlan(job.spec, run_code=True), job.common.batch_means, job.table.restored(None, 0)
    space, limits, given = plan.space, plan.noisy_limits, dict[bytes, Any]()
    table.add(each.design for each in plan.given)
    start = [each.point for each in plan.given if each.point is not None]
    for each in (each for each in plan.given if each.point is not None):
        given.setdefault(keys(np.array([each.point]))[0], each.design)
    start += [] if len(spread(space, 1, job.seed)) else list(plan.sample())

    def added(points: Floats) -> Ints:
        return table.add(given.get(key, it) for key, it in zip(keys(points), space.designs(points), strict=True))[0]

    total, races, most = _first_shares(job, plan)
    rule = FirstSearch(
        FirstProblem(space, total - races, job.seed, np.reshape(start, (-1, len(space.free))), limits, plan.known[0])
    )
    rounds, told, finalists = list[Rows](), 0, list[int]()
    with one_thread():
        while True:
            rounds += ([added(it.points), it.first, np.full(len(it.points), it.count)] for it in iter(rule.ask, None))
            if told == len(rounds):
                finalists = added(rule.finalists(most, races // most)).tolist()
                break
            systems, first, count = rounds[told]
            if (found := values(table, Spans(pack(systems, first), count).unbatched(batch).keys())) is None:
                break
            rows = found[0].reshape(len(found[0]), -1)
            rows = np.add.reduceat(rows, np.arange(0, len(rows), batch)) / batch
            runs, told = rows.reshape(len(systems), count[0], -1), told + 1
            limited = np.full((*runs.shape[:2], len(limits)), np.nan)
            if not np.isnan(runs[:, :, 0]).any(axis=1).all():
                limited = runs[:, :, [1 + found[1].index(each.output) for each in limits]]
            rule.tell(job.sign * runs[:, :, 0], limited)
    _check(table, rounds, finalists, asked, rule.next_replication * batch, batch)
    _add_neighbours(table, space, asked, added)
    return table, _trail(job, rounds, finalists)


def _first_shares(job: Job, plan: SearchPlan) -> tuple[int, int, int]:
    """Return the values for the search and its races, those for the races, and the most finalists."""
    shares, limited = plan.shares(job.common.batch_means, job.reserved), bool(plan.noisy_limits)
    wanted = [job.spec.procedure.parameters.get(name) for name in ("top", "stop_at")]
    races = min(
        max(round(shares.total * (0.4 if limited else 0.22)), shares.fewest[1]), shares.total - shares.fewest[0]
    )
    return (
        shares.total,
        races,
        max(min(races // 20, 5 if limited else 8), 3, *(2 * it for it in wanted if type(it) is int)),
    )


def _check(table: Designs, rounds: list[Rows], finalists: list[int], asked: Ints, end: int, batch: int) -> None:
    """Refuse a file that asked for other runs than the rule does here."""
    proposed = np.concatenate([Spans(pack(*rows[:2]), rows[2]).unbatched(batch).keys() for rows in rounds])
    systems, numbers = unpack(asked)
    raced = np.isin(systems[numbers == end], [0, *finalists]).all() and (finalists or (numbers < end).all())
    if not (raced and np.isin(asked[numbers < end], proposed).all()):
        raise StorageError(NOT_RECOVERED)


def _add_neighbours(table: Designs, space: Space, asked: Ints, added: Callable[[Floats], Ints]) -> None:
    """Find the designs of the races of neighbours, by which winner's neighbours are the systems that were asked for."""
    systems, numbers = unpack(asked)
    while (systems >= len(table)).any():
        field = set(systems[numbers == numbers[systems == systems[systems >= len(table)].min()].min()].tolist())
        fitting = []
        for winner in (each for each in field if each < len(table) and not space.outside(table.known[each])):
            around = space.neighbours(space.nearest(table.known[winner]))
            indices = set(table.copy().add(space.designs(around))[0].tolist())
            if indices <= field and {each for each in field if each >= len(table)} <= indices:
                fitting.append(around)
        if len(fitting) != 1:
            raise StorageError(NOT_RECOVERED)
        added(fitting[0])
