"""Takes an upload in: finds the run that each row is, and sorts the rows into new, known, changed, failed and blank."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from shortlist.base.wording.phrases import counted
from shortlist.engine.job.job import Job
from shortlist.engine.rounds.ledger import Ledger
from shortlist.engine.rounds.recognition import Matching, Rows, agree, pair_up, rounding_of
from shortlist.engine.rounds.returned import Returned, refusal
from shortlist.engine.rounds.told import Told
from shortlist.models.streams import Ints, pack, unpack
from shortlist.models.systems import SystemTable, describe
from shortlist.tables.columns import Groups, Mask
from shortlist.tables.readings.refusal import Candidate, UnclearTable

SORTED = 0.01  # an order that is less likely than this to come about by chance was made by sorting


@dataclass
class Taken:
    """The runs and the ledger after an upload, and what its rows were. `failed` and `blank` have keys."""

    told: Told
    ledger: Ledger
    new: int
    known: int
    changed: Ints
    failed: Ints
    blank: Ints


@dataclass
class Intake:
    """One upload of `rows`, to a job that has been `told` some of the runs that it `asked` for, and is `owed` some.

    `unusable` are the told runs that gave the job no value, and `left_blank` those that an earlier upload left blank.
    """

    rows: Returned
    job: Job
    table: SystemTable
    told: Told
    ledger: Ledger
    asked: Ints
    owed: Ints
    unusable: Ints
    left_blank: Ints

    def __post_init__(self) -> None:
        rows = self.rows
        needed = np.array([rows.outputs[name] for name in rows.needed])
        self.failed: Mask = rows.failed | np.isinf(needed).any(axis=0)
        self.blank: Mask = ~self.failed & np.isnan(needed).any(axis=0)
        self.numbers = rows.numbers if rows.numbers is not None else self._our_numbers()
        self.own = self.numbers is None and rows.labels is not None
        labels = rows.labels if self.own else self.numbers
        self.labels = (Groups.of(rows.systems).places() if labels is None else labels).astype(float)
        self.guessed = np.zeros(len(rows.systems), dtype=bool)  # rows that stand where a told run is missing

    def take(self) -> Taken:
        """Raise `InputError` for a row that was not asked for, that contradicts another, or that may be a repeat."""
        keys = self._recognised() if self.numbers is None else pack(self.rows.systems, self.numbers)
        if self.blank.all() and np.isin(keys, self.left_blank).all():  # they were asked for again, and gave nothing
            self.failed, self.blank = self.blank, self.failed
        given = ~self.blank & (keys >= 0)
        if len(self.asked) and (odd := given & ~np.isin(keys, self.asked) & ~self.told.has(keys)).any():
            raise refusal(f"{self._name(int(odd.argmax()), keys)} was not asked for")
        places = self._one_row_each(keys, np.flatnonzero(given))
        unique, failed = keys[places], self.failed[places]
        had = self.told.has(unique)
        void = had & (np.isin(unique, self.unusable) | ~self.told.has_values(unique, self.rows.needed))
        differs = self._differing(keys, places, had & ~void)
        changed = differs & bool(self.rows.replace)
        wiped = (void | changed) & failed | void & self._differing(keys, places, void & ~failed, ask=False)
        told = self.told.without(unique[wiped])
        outputs, touched = {}, ~had | changed
        for name, values in self.rows.outputs.items():
            old, new = told.values(name, unique), np.where(failed, np.nan, values[places])
            outputs[name] = np.where(np.isfinite(old) & ~changed, old, new)
            touched |= np.isfinite(outputs[name]) & ~np.isfinite(old)
        touched |= wiped & ~failed
        counts_as_new = touched & ~changed & ~failed & (~had | void)
        kept = touched & (~failed | (self.numbers is not None or self.job.common.on_error == "drop") | had)
        ledger, after = self.ledger, self.told
        if kept.any():
            ledger = ledger.with_upload(unique[kept], self.labels[places[kept]], self.own, self.told)
            brought = Told(unique[kept], {name: values[kept] for name, values in outputs.items()}, self.rows.booleans)
            after = self.told.without(unique[wiped & kept]).merged(brought)
        known = int(np.count_nonzero(had & ~changed & ~counts_as_new & ~failed))
        blank = np.setdiff1d(keys[self.blank & (keys >= 0)], after.keys)
        return Taken(after, ledger, int(counts_as_new.sum()), known, unique[changed], unique[failed & touched], blank)

    def _name(self, place: int, keys: Ints) -> str:
        system, number = unpack(int(keys[place]))
        row = "" if self.rows.rows is None else f"row {self.rows.rows[place]}: "
        run = f"replication {number:,}" if self.numbers is not None else f"run {self.labels[place]:.15g}"
        run = run if self.numbers is not None or self.own else "a run"
        return f"{row}{run} of system {self.table.number_of(system)} ({describe(self.table.row(system)):.80})"

    def _one_row_each(self, keys: Ints, places: Ints) -> Ints:
        """Choose a row for each key, in order of the keys: one with a value if there is any. Others must agree."""
        places = places[np.lexsort((self.failed[places], keys[places]))]
        leads = np.diff(keys[places], prepend=-1) != 0
        firsts = places[leads][leads.cumsum() - 1]
        for name, values in self.rows.outputs.items():
            these, those = values[places], values[firsts]
            if (odd := ~agree(these, those) & np.isfinite(these + those) & ~self.failed[places]).any():
                what = f"has {name} = {these[odd][0]:.15g} here and {those[odd][0]:.15g} elsewhere in this file"
                raise refusal(f"{self._name(int(places[odd][0]), keys)} {what}")
        return places[leads]

    def _differing(self, keys: Ints, places: Ints, among: Mask, ask: bool = True) -> Mask:
        """Mark the rows at `places` that contradict what was told. Unless `replace` is given, ask what to do."""
        differs, said = among & self.failed[places], list[tuple[int, str]]()
        said += [(int(places[differs][0]), "is marked as failed here, and had a value")] if differs.any() else []
        for name, values in self.rows.outputs.items():
            new, old = values[places], self.told.values(name, keys[places])
            odd = among & np.isfinite(new) & np.isfinite(old) & ~agree(old, new, rounding_of(values))
            if odd.any():
                said.append((int(places[odd][0]), f"has {name} = {new[odd][0]:.15g} here and {old[odd][0]:.15g}"))
            differs = differs | odd
        if not (ask and said) or self.rows.replace is not None:
            return differs
        (place, what), count = said[0], int(differs.sum())
        fault = f"{self._name(place, keys)} {what} when it was first told"
        other = "the earlier values are right" if not self.guessed[place] else "these are further runs"
        raise UnclearTable(
            "replace",
            f"{fault}{f', and {count - 1:,} more differ' * (count > 1)}. Nothing of this file was taken",
            [
                Candidate({"replace": True}, "the file mends what was told", counted(count, "changed run")),
                Candidate({"replace": False}, other, "no changed run"),
            ],
        )

    def _our_numbers(self) -> Ints | None:
        """Return the file's run numbers if they are those that were asked for, and not a tool's own count."""
        labels, systems = self.rows.labels, self.rows.systems
        if labels is None or not self.rows.may_be_ours or self.ledger.own.any():
            return None
        numbers, order = labels.astype(np.int64), np.lexsort((labels, systems))
        if np.array_equal(numbers[order], 1 + Groups.of(systems[order]).places()):
            return None
        keys = pack(systems, numbers)
        return numbers if (np.isin(keys, self.asked) | self.told.has(keys)).all() or not len(self.asked) else None

    def _recognised(self) -> Ints:
        """Give each row the key of the told run that it is, or else of one that its system owes; -1 passes it over."""
        keys, valued = np.full(len(self.labels), -1), ~self.failed & ~self.blank
        wanted = ~self._copies(valued)
        if len(places := np.flatnonzero(valued & wanted)) and not self.rows.new:
            keys[places] = self._told_keys(places)
        if self.job.common.on_error == "drop":  # one failure excludes a system, so the rest of them add nothing
            lost = self.told.keys[~self.told.has_values(self.told.keys, self.rows.needed)]
            wanted &= ~(self.failed & np.isin(self.rows.systems, unpack(lost)[0]))
        rest = self._in_a_fair_order(np.flatnonzero(wanted & (keys < 0)))
        later = self.blank if self.job.common.on_error == "drop" else ~valued
        rest = rest[np.argsort(later[rest], kind="stable")]
        keys[rest] = self._next_keys(self.rows.systems[rest])
        if len(self.asked):  # a row with no value is no run too many
            keys[~valued & ~np.isin(keys, self.asked)] = -1
        return keys

    def _copies(self, valued: Mask) -> Mask:
        """Mark the rows that repeat an earlier row's own number, if every such row repeats its values too."""
        copies, places = np.zeros(len(valued), dtype=bool), np.flatnonzero(valued)
        if self.own and len(places):
            runs = Groups.of(self.rows.systems[places]).split_by(Groups.of(self.labels[places]))
            if all(runs.fix(values[places]) for values in self.rows.outputs.values()):
                copies[places] = ~runs.leading()
        return copies

    def _told_keys(self, places: Ints) -> Ints:
        """Return the key of the told run that each of these rows repeats or mends, or -1."""
        rows, names = self.rows, [name for name in self.rows.needed if name in self.told.outputs]
        told = self.told.keys[self.told.has_values(self.told.keys, names) & ~np.isin(self.told.keys, self.unusable)]
        if not (names and len(told)):
            return np.full(len(places), -1)
        uploads, labels, own = self.ledger.origins(told)
        file = Rows(rows.systems[places], self.labels[places], np.array([rows.outputs[n][places] for n in names]).T)
        earlier = Rows(unpack(told)[0], labels, np.array([self.told.values(name, told) for name in names]).T)
        order = np.lexsort((file.labels, file.systems))
        comparison = Matching(file, earlier, uploads, _is_sorted(file.systems[order], file.values[order, 0]))
        have, due = (np.bincount(each, minlength=len(self.table)) for each in (rows.systems, unpack(self.owed)[0]))
        as_asked, too_many = (have == due)[have > 0].all(), len(self.asked) > 0 and (have > due).any()
        growing = comparison.holds_all_told() and not as_asked
        found = comparison.recognise(rows.new is False or (growing and bool(too_many)))
        if rows.new is None and not as_asked and (found.places < 0).all() and (found.in_doubt or growing):
            raise UnclearTable(
                "new",
                "these values have all been told before, but outputs such as these can recur by chance. Nothing of "
                "this file was taken",
                [
                    Candidate({"new": False}, "the file repeats runs that were sent", "each counted once"),
                    Candidate({"new": True}, "every row is a further run", f"{counted(len(places), 'run')} more"),
                ],
            )
        matched = found.places
        if self.own and own.any() and (matched < 0).all() and (rows.replace or not self._starts_afresh(file, earlier)):
            matched = np.where(own[by_labels := comparison.by_labels()], by_labels, -1)
        elif found.missing:
            left, missing = np.flatnonzero(matched < 0), np.array(found.missing)
            here, there = pair_up(comparison.by_label[0][left], comparison.by_label[1][missing])
            if not (self.own and own[missing].all()):  # it makes no difference which row mends which run
                rest, others = np.delete(np.arange(len(left)), here), np.delete(np.arange(len(missing)), there)
                more = pair_up(file.systems[left[rest]], earlier.systems[missing[others]])
                here, there = np.append(here, rest[more[0]]), np.append(there, others[more[1]])
                if rows.replace is False:
                    same = agree(earlier.values[missing[there]], file.values[left[here]]).all(axis=1)
                    here, there = here[same], there[same]
                self.guessed[places[left[here]]] = True
            matched[left[here]] = missing[there]
        return np.where(matched < 0, -1, told[matched])

    def _starts_afresh(self, file: Rows, told: Rows) -> bool:
        """Tell whether the user's tool numbers the runs of each export from the start, so that a number recurs."""
        recurs = Groups.of(told.systems).count_with(Groups.of(told.labels)) < len(told.labels)
        from_start = file.labels.min() <= told.labels.min()
        return bool(recurs or (from_start and (len(file.labels) > 2 or len(file.labels) == len(self.owed))))

    def _in_a_fair_order(self, places: Ints) -> Ints:
        """Order rows by their labels, or at random if they are sorted by an output: the job uses the first ones."""
        places = places[np.lexsort((self.labels[places], self.rows.systems[places]))]
        valued = places[~self.failed[places] & ~self.blank[places]]
        systems = self.rows.systems[valued]
        if not any(_is_sorted(systems, values[valued]) for values in self.rows.outputs.values()):
            return places
        if self.job.spec.crn and not self.rows.in_step:
            raise refusal("the rows are sorted by their output, so they cannot be paired as `crn` needs; number them")
        position = Groups.of(self.rows.systems[places]).places()  # rows that are in step stay so
        luck = np.random.default_rng([self.job.seed, len(self.told.keys)]).random(len(places))
        return places[np.argsort(luck[position] if self.job.spec.crn else luck, kind="stable")]

    def _next_keys(self, systems: Ints) -> Ints:
        """Give rows their systems' runs in turn: those that are owed, others that were asked for, then further ones."""
        open_keys = np.setdiff1d(self.asked, np.union1d(self.told.keys, self.owed))
        due, keys = np.append(self.owed, open_keys), np.full(len(systems), -1)
        here, there = pair_up(systems, unpack(due)[0])
        keys[here] = due[there]
        if len(rest := np.flatnonzero(keys < 0)):
            ends, (owners, numbers) = np.zeros(len(self.table), np.int64), unpack(np.append(self.asked, self.told.keys))
            np.maximum.at(ends, owners, numbers + 1)
            keys[rest] = pack(systems[rest], ends[systems[rest]] + Groups.of(systems[rest]).places())
        return keys


def _is_sorted(systems: Ints, values: Any) -> bool:
    """Tell whether values, which come system after system, rise or fall throughout in all systems or in a long one."""
    if len(values) < 3:
        return False
    groups = Groups.of(systems)
    steps, equals = np.diff(values) * (np.diff(systems) == 0), groups.split_by(Groups.of(values))
    ties = np.bincount(groups.codes[equals.firsts], special.gammaln(equals.counts() + 1))
    log_chances = ties - special.gammaln(groups.counts() + 1)
    for against in (steps < 0, steps > 0):
        in_order = np.bincount(groups.codes[1:], against, groups.size) == 0
        one = log_chances[in_order].min(initial=0) + np.log(10 * groups.size)
        if min(one, log_chances.sum() if in_order.all() else 0) < np.log(SORTED):
            return True
    return False


def failure_of(table: SystemTable, key: int, reason: str, more: int) -> tuple[str, dict[str, Any]]:
    """Make the message and the details of the error for a run that gave no value."""
    (index, replication), others = unpack(key), f", and so did {more:,} more" * (more > 0)
    return (
        f"System {table.number_of(index)} ({describe(table.row(index)):.200}), replication {replication}: the "
        f"simulator {reason}{others}. The other rows were taken. Run what failed again, or set on_error to 'drop' to "
        "exclude a system that fails.",
        {**table.identify(index), "system": table.row(index), "replication": replication, "reason": reason},
    )
