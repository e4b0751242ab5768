"""In wide form any column of numbers passes for a system. This refuses counters, seeds, parameters and summaries."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from shortlist.base.wording import Message
from shortlist.models.streams import Floats
from shortlist.tables.cells import listed
from shortlist.tables.columns import Column, Groups
from shortlist.tables.headers import names_identifiers, names_runs, quantity_in, role
from shortlist.tables.readings import factors, totals
from shortlist.tables.readings.refusal import Candidate, UnclearTable
from shortlist.tables.readings.survey import Survey

FEWEST_JUDGED = 3  # rows; fewer show no pattern
FEWEST_RISING = 7  # rows; so many rise by luck once in 5,040
MOSTLY_DISTINCT = 0.9  # the share of a column's values that differ, if it is plainly a measured quantity
FEWEST_DISTINCT = 5  # rows; in fewer, whole numbers that all differ are no sign of anything
MOSTLY_FRACTIONS = 0.8
FAR_FINER = 20  # a rounded output repeats in a long table, but has this many times the values of a parameter
JUDGED_ROWS = 5000  # what shows in these need not be looked for in the rest
SEED_SIZE = 10_000  # whole numbers this many times larger than every other column's are seeds or clock readings
AS_WIDE = "each column is a system"


class ColumnChecks:
    """`block` has a row for each of `names`. `as_long` proposes how the table might be in long form instead."""

    def __init__(
        self, survey: Survey, names: list[str], block: Floats, as_long: Callable[[Survey], list[Candidate]]
    ) -> None:
        self.survey, self.names, self.block, self.as_long = survey, names, block, as_long
        self.head, self.height = block[:, :JUDGED_ROWS], block.shape[1]
        self.whole = np.asarray((self.head % 1 == 0).all(axis=1))
        self.distinct = (np.diff(np.sort(self.head, axis=1), axis=1) > 0).sum(axis=1) + 1
        self.measured = self.distinct >= MOSTLY_DISTINCT * np.count_nonzero(~np.isnan(self.head), axis=1)
        self.rising = np.asarray((np.diff(self.head, axis=1) > 0).all(axis=1))
        self.as_wide = Candidate({"layout": "wide"}, AS_WIDE)

    def check(self) -> None:
        """`run="none"` says that no column is a counter, and `layout` that the rest is as it seems."""
        options, by_hand = self.survey.options, self.survey.sheet.by_hand
        self._check_headers()
        if self.height < FEWEST_JUDGED or (by_hand and self.whole.all()):
            return
        if options.run is None or self.survey.runs:
            self._check_counters()
        if options.layout is None:
            self._check_parameters()
        if options.layout is None and not by_hand:
            self._check_constants()
            self._check_seeds()
            self._check_first()
            if totals.last_line_sums_up(self.block):
                reason = f"column {self.names[-1]!r:.60} is the mean, the sum or the difference of the others"
                raise UnclearTable("ignore", reason, [self._without(-1)])
            self._check_quantities()

    def _without(self, place: int) -> Candidate:
        return self.survey.ignoring(self.names[place], condition="each other column is a system")

    def _check_headers(self) -> None:
        for j, (name, values) in enumerate(zip(self.names, self.head, strict=True)):
            if role(name) in ("step", "member") and not (values % 1 > 0).any():
                raise UnclearTable(
                    "system",
                    f"column {name!r:.60} counts steps or agents, so it is not a system; which columns name the "
                    "system, and which holds the output, is unclear",
                    self.as_long(self.survey) or ([self._without(j)] if np.ptp(self.block[j]) == 0 else []),
                )
            named = self.whole[j] and self.distinct[j] >= FEWEST_JUDGED and names_runs(name)
            if named and values.min() in (0, 1) and np.ptp(values) == self.distinct[j] - 1:
                reason = f"column {name!r:.60} numbers the runs, and is not a system"
                raise UnclearTable("run", reason, [Candidate({"run": name})])
            unique = self.whole[j] and self.distinct[j] == len(values) and not self.survey.sheet.by_hand
            if unique and names_identifiers(name) and (self.height >= FEWEST_DISTINCT or not self.whole.all()):
                raise UnclearTable("ignore", f"column {name!r:.60} holds seeds or identifiers", [self._without(j)])

    def _check_counters(self) -> None:
        survey, head, whole = self.survey, self.head, self.whole
        steps = np.diff(head, axis=1)
        by_one = whole & (steps == 1).all(axis=1) & (np.isin(head[:, 0], (0, 1)) | ~whole.all())
        counting = by_one & (not survey.runs) & (not (survey.sheet.typed and whole.all()))
        if self.height > FEWEST_JUDGED and not survey.sheet.by_hand:
            even = np.isclose(steps, steps[:, :1], rtol=1e-9, atol=0).all(axis=1) & (steps[:, 0] != 0)
            shuffled = whole & (self.distinct == head.shape[1]) & (np.ptp(head, axis=1) == head.shape[1] - 1)
            clocks = self.rising & np.array([role(name) == "clock" for name in self.names])
            counting |= (even | clocks | (shuffled & (not whole.all()))) & (not even.all())
        if counting.any():
            name, values = self.names[j := int(counting.argmax())], head[j]
            ways = [self._without(j) if survey.runs else Candidate({"run": name}, "it numbers independent runs")]
            if not survey.runs and self.height < FEWEST_DISTINCT:
                ways.append(Candidate({"run": "none"}, "it is a system"))
            raise UnclearTable(
                "run",
                f"column {name!r:.60} counts {values[0]:g}, {values[1]:g}, ... from row {survey.sheet.rows[0]}, as no "
                "output does. If that is the time within a run, or a setting, the rows are not replications",
                ways,
            )

    def _check_parameters(self) -> None:
        """A parameter repeats each of a few values: in blocks or in turn, or else unlike the columns beside it."""
        beside_measured = self.measured.any()
        for j in np.flatnonzero(self.distinct <= self.head.shape[1] / 2).tolist():
            column, values = Column(self.block[j]), self.block[j]
            k = column.groups.size
            if k == 1 or np.isnan(values).any() or column.groups.counts().min() == 1:
                continue
            regular = np.count_nonzero(np.diff(values)) == k - 1 or (values[k:] == values[:-k]).all()
            planned = factors.chance_of_pattern(Groups.single(self.height), column) < factors.STRONG
            certain = planned and self.distinct.max() > 2 * k
            coarse = self.distinct.max() >= FAR_FINER * k and not factors.is_flag_or_count(column)
            unlike = (beside_measured or coarse) and (regular or not self.survey.sheet.by_hand)
            if (regular and self.whole[j]) or unlike or certain:
                reason = f"column {self.names[j]!r:.60} repeats {k} numbers from row {self.survey.sheet.rows[0]}"
                ways = self.as_long(self.survey) + ([] if certain else [self.as_wide])
                raise UnclearTable("layout", f"{reason}, as a parameter does", ways)

    def _check_constants(self) -> None:
        """A system may give one value every time, but one that no other system comes near is likelier a parameter."""
        constant = np.ptp(self.block, axis=1) == 0
        if constant.all() or not constant.any():
            return
        low, high = np.nanmin(self.block[~constant]), np.nanmax(self.block[~constant])
        fixed = {self.names[j]: self.block[j, 0] for j in np.flatnonzero(constant).tolist()}
        if apart := [name for name, value in fixed.items() if value and not low <= value <= high]:
            ways = [self.survey.ignoring(*apart, condition="it is a parameter"), self.as_wide]
            raise UnclearTable("ignore", f"column {listed(apart)} has one value throughout, as a parameter does", ways)
        self.survey.notes.append(Message("constant_system", columns=listed(fixed)))

    def _check_seeds(self) -> None:
        sizes = np.nanmax(abs(self.head), axis=1, initial=0)
        j = int(sizes.argmax())
        if self.whole[j] and self.measured[j] and sizes[j] > SEED_SIZE * max(np.delete(sizes, j).max(), 1):
            reason = f"column {self.names[j]!r:.60} holds whole numbers far larger than the others, as seeds are"
            raise UnclearTable("ignore", reason, [self._without(j), self.as_wide])

    def _check_quantities(self) -> None:
        """A plan may be called "Low cost", so headers of different outputs are refused only if the values lie apart."""
        kinds = [quantity_in(name) for name in self.names[: factors.MOST_WEIGHED]]
        firsts = [kinds.index(kind) for kind in dict.fromkeys(filter(None, kinds))]
        if len(firsts) < 2:
            return
        named = listed(self.names[j] for j in firsts)
        if np.fmin.reduce(self.head[firsts], axis=1).max() > np.fmax.reduce(self.head[firsts], axis=1).min():
            ways = [
                self.survey.ignoring(
                    *(name for name in self.names if quantity_in(name) != kinds[j]),
                    condition=f"the columns of {kinds[j]} are the systems",
                )
                for j in firsts[: factors.MOST_PROPOSED]
            ]
            rivals = Candidate({"layout": "wide"}, "they are rival systems after all")
            reason = f"columns {named} are named like different outputs, which are not systems to compare"
            raise UnclearTable("layout", reason, [*ways, rivals])
        self.survey.doubt(Message("outputs_as_systems", columns=named))

    def _check_first(self) -> None:
        """The first column is a setting if it alone rises throughout, or alone is whole, for too long to be luck."""
        alone_rising = self.rising[0] and not self.rising[1:].any()
        fewest = FEWEST_RISING if alone_rising else np.inf
        if self.whole[0] and self.measured[0] and (self.head[1:] % 1 > 0).mean() > MOSTLY_FRACTIONS:
            fewest = FEWEST_DISTINCT - 1 if alone_rising else FEWEST_DISTINCT
        if self.height >= fewest:
            name = self.names[0]
            reason = f"column {name!r:.60} looks like a setting with another value in each row, and so no replications"
            ways = [self.survey.ignoring(name, condition="it only labels the runs"), self.as_wide]
            raise UnclearTable("layout", reason, ways)
