"""One attempt's view of a table: the part that each column plays, as far as the options and the headers say."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.names import fold, match, names_status
from shortlist.models.streams import Floats
from shortlist.tables import cells as cell_text
from shortlist.tables import headers, units
from shortlist.tables.cells import listed
from shortlist.tables.columns import Column, Groups, Mask
from shortlist.tables.headers import NUMBERED_RUN, is_statistic, names_rows, names_runs, pattern_of, role
from shortlist.tables.options import SampleOptions
from shortlist.tables.readings.refusal import Candidate, UnclearTable
from shortlist.tables.readings.where import chosen_rows
from shortlist.tables.sheet import Sheet, has_units

LARGEST = 1e150  # its square is still a float
FEWEST_SUMMED = 3  # runs above a row that is left out as their summary
_INVISIBLE = re.compile("[\u200b\u2060\ufeff\u00ad]")


@dataclass
class Systems:
    """Each row's system, the systems' names, and if several columns made the names, each one's part."""

    groups: Groups
    names: list[str]
    parameters: dict[str, list[str]]


class Survey:
    """`keys` name the system, `runs` label the runs, and the others that count are `free`: `numeric` or `text`.

    `offered` says that some of the options are a proposal of ours, and so vouch for nothing. `paired` is None if the
    runs may be paired and need not be.
    """

    def __init__(self, sheet: Sheet, options: SampleOptions, paired: bool | None, offered: bool = False) -> None:
        self.options, self.paired, self.offered, self.origin = options, paired, offered, sheet.origin
        self.output: str | None = None  # in long form, once it is known
        self.accounted: list[str] = []  # unused columns that need no warning of their own
        self.notes: list[str] = []
        self.faults: list[str] = []  # reasons to claim nothing
        self.doubtful, self.has_gaps = False, False
        self.ignored = [sheet.find(name, "ignore") for name in options.ignore]
        self.keys = list(dict.fromkeys(sheet.find(name, "system") for name in options.system))
        self.value = None if options.value is None else match(" ".join(options.value.split()), sheet.columns)
        self.sheet = replace(sheet, text_columns=set(self.keys))
        self.filtered: list[str] = []
        if options.where:
            self.sheet, self.filtered = chosen_rows(self.sheet, options.where)
        self.runs = self._find_runs()
        usual = [
            name for name in sheet.columns if names_runs(name) and not names_rows(name) and options.run is not None
        ]
        for name in dict.fromkeys(self.runs + [name for name in usual if name not in (*self.keys, self.value)]):
            self._drop_summaries_labelled_in(name)
        taken, columns = {*self.runs, *self.keys, *self.ignored, self.value}, self.sheet.columns
        taken |= {name for name in self.filtered if columns[name].groups.size == 1}
        taken |= {name for name in columns if self._is_remark(name)}
        self.free = [name for name in columns if name not in taken]
        self.numeric = dict.fromkeys(name for name in self.free if self._has_numbers(name))
        if not self.numeric and self.value is None:  # beside numbers, these are likelier to be settings or clock times
            read = {name: [units.quantity(cell)[0] is not None for cell in self[name].sample()] for name in self.free}
            self.numeric = dict.fromkeys(name for name in self.free if cell_text.mostly(bool, read[name]))
        self.text = dict.fromkeys(name for name in self.free if name not in self.numeric and not columns[name].blank)

    def __getitem__(self, name: str) -> Column:
        return self.sheet.columns[name]

    @property
    def height(self) -> int:
        return len(self.sheet.rows)

    def _is_remark(self, name: str) -> bool:
        """A status is one, unless its values are as evenly spread as a setting's."""
        worded = names_status(name) and not self[name].numeric and units.quantity(self[name][0])[0] is None
        uneven = worded and np.ptp(self[name].groups.counts()) > 0
        return bool(uneven) or (role(name) == "remark" and not self[name].numeric)

    def _has_numbers(self, name: str) -> bool:
        column = self[name]
        if column.numeric or not has_units(column):
            return column.numeric
        return bool(self.origin.tool) or column.mostly_distinct or 2 * column.groups.size > len(column)

    def role(self, name: str) -> str | None:
        """That of the header. Agents with names of their own, as "ppo" and "dqn" are, are no members of a run."""
        named = fold(name) == "agent" and len({pattern_of(str(cell)) for cell in self[name].sample()}) > 1
        return None if named and not self[name].numeric else role(name)

    def with_role(self, wanted: str) -> list[str]:
        return [name for name in self.free if self.role(name) == wanted]

    def has_a_row_each(self) -> bool:
        """Whether no column numbers runs, and the labels tell every row from the others."""
        labels = (self[name].groups for name in (*self.keys, *self.text, *self.with_role("system")))
        return not self.run_columns() and Groups.single(self.height).split_by(*labels).size == self.height

    def has_means(self) -> bool:
        """Whether a row has a mean and a count, beside which other numbers are likely to be bounds and the like."""
        return bool(self.with_role("mean") and self.with_role("n"))

    def run_columns(self) -> list[str]:
        """Those that say which run a row is of, the one that was given first."""
        return [name for j, name in enumerate(self.runs) if not names_rows(name) or (self.options.run and not j)]

    def leftover(self, value: str | None) -> list[str]:
        """The columns that play no part so far, and may be settings."""
        taken = {*self.keys, value, *(self.origin.outputs or ())}
        return [name for name in self.free if name not in taken and not self[name].blank]

    def doubt(self, note: str) -> None:
        """Go on with the reading, but tell the user what would make it wrong."""
        self.notes.append(note)
        self.doubtful = True

    def drop(self, mask: Mask, reason: str) -> None:
        self.sheet = self.sheet.without(mask, reason)

    def _find_runs(self) -> list[str]:
        sheet, given = self.sheet, self.options.run
        usual = filter(names_runs, sheet.columns) if self.origin.runs is None else self.origin.runs
        runs = [name for name in usual if name not in (*self.keys, *self.ignored, self.value)]
        if given is not None:
            if given.lower() == "none" or (not given and "" not in sheet.columns):
                return []
            given = sheet.find(given, "run")
            return [given, *(name for name in runs if name != given and counts_rows(self[name]))]
        if runs == [""] and not self.keys and not self[""].numeric:
            labels = [each for each in map(str, self[""].levels()) if not is_statistic(each)]
            return runs if labels and all(NUMBERED_RUN.fullmatch(fold(each)) for each in labels) else []
        return runs

    def _drop_summaries_labelled_in(self, name: str) -> None:
        """Rows that have Average or the like for a run number go. Any other word among the numbers is an error."""
        column = self[name]
        if column.plain(".") is not None:
            return
        labels, counts = list(map(cell_text.label, column.levels())), column.spellings.counts()
        summing = np.array(list(map(is_statistic, labels)))
        if summing.any() and counts[~summing].sum() < FEWEST_SUMMED:
            if name not in self.runs:
                return
            raise self._not_a_run(name, column.spellings.firsts[summing.argmax()])
        patterns = Counter(pattern_of(label) for label, skip in zip(labels, summing, strict=True) if not skip)
        usual, count = patterns.most_common(1)[0]
        numbered = "*" in usual and 2 * count > patterns.total()
        last = column.spellings.firsts[summing].min() if summing.any() and counts.max() == 1 else len(column)
        for label, place, skip in zip(labels, column.spellings.firsts.tolist(), summing, strict=True):
            stray = pattern_of(label) == label if numbered else place > last
            if stray and name in self.runs and not skip and not cell_text.is_missing(label) and label != "None":
                raise self._not_a_run(name, place)
        names = listed(label for label, skip in zip(labels, summing, strict=True) if skip)
        self.drop(summing[column.spellings.codes], f"of summary ({names})")

    def _not_a_run(self, name: str, place: Any) -> InputError:
        fault = f"{self.sheet.at(name, place)}: {self[name][place]!r:.60} is not a run number"
        return InputError("run", f"{fault}. Delete the row if it sums up the others, or number it")

    def find_keys(self, choices: list[str], proposals: Callable[[Survey], list[Candidate]]) -> None:
        """Settle `keys`, unless they are given: a column named as systems are, or the only one of `choices`.

        `proposals` is called for candidates if that leaves none or several.
        """
        if not self.keys:
            named = [name for name in self.with_role("system") if name not in self.origin.measures]
            choices = [name for name in choices if not headers.names_measures(name)] or choices
            if self.value or self.run_columns():  # rows are runs, so a name for each row is no system's
                own = [
                    name for name in (*named, *choices) if name in self.text and self[name].groups.size == self.height
                ]
                if rest := [name for name in choices if name not in own and self[name].groups.size > 1]:
                    named, choices = [name for name in named if name not in own], rest if own else choices
            found = named if len(named) == 1 else self._label_among(self.varying(named or choices))
            if len(found) != 1:
                among = listed(found or self.sheet.columns)
                reason = f"which of the columns {among} name the system, and which holds the output, is unclear"
                raise UnclearTable("system", reason, proposals(self))
            if found[0] in self.origin.measures or headers.names_no_systems(found[0]):
                raise self.measures_as_systems(found[0], proposals(self))
            self.keys = found
        measures = [name for name in self.keys if headers.names_no_systems(name) and not self[name].numeric]
        others = [name for name in self.keys if name not in measures]
        if measures and others and self[measures[0]].groups.size > 1:
            reason = f"column {measures[0]!r:.60} holds several measures, which are not rival systems"
            raise UnclearTable("system", reason, [Candidate({"system": others})])
        self.sheet.text_columns = set(self.keys)

    def _label_among(self, names: list[str]) -> list[str]:
        """Return the first of `names` that only labels the combinations of other columns, or else all of them."""
        for name in [name for name in names[:20] if name in self.text and self[name].groups.size < self.height]:
            groups = self[name].groups
            fixed = [each for each in self.free[:50] if groups.count_with(self[each].groups) == groups.size]
            others = Groups.single(self.height).split_by(*(self[each].groups for each in fixed if each != name))
            if set(names) <= set(fixed) and others.size == groups.size:
                return [name]
        return names

    def varying(self, names: list[str]) -> list[str]:
        """Those that differ between rows, or all if none does."""
        return [name for name in names if self[name].groups.size > 1] or names

    def measures_as_systems(self, name: str, candidates: list[Candidate]) -> UnclearTable:
        return UnclearTable(
            "system",
            f"column {name!r:.60} holds measures ({listed(map(str, self[name].levels()[:9]))}), not systems; "
            "only if they are rival systems after all, give it as `system`. Otherwise another column must name the "
            "systems, and `where` choose one measure",
            candidates,
        )

    def systems(self) -> Systems:
        """Numbered in order of first appearance."""
        parts = [self._labels(name) for name in self.keys]
        if len(parts) == 1:
            return Systems(*parts[0], {})
        groups = parts[0][0].split_by(*(each for each, _ in parts[1:]))
        parameters = {
            name: [labels[code] for code in each.codes[groups.firsts].tolist()]
            for name, (each, labels) in zip(self.keys, parts, strict=True)
        }
        names = [", ".join(map("{}={}".format, self.keys, each)) for each in zip(*parameters.values(), strict=True)]
        return Systems(groups, names, parameters)

    def _labels(self, name: str) -> tuple[Groups, list[str]]:
        """Names that differ only in ways that nobody can see are one."""
        spellings = self[name].spellings
        labels = [
            cell.strip() if type(cell) is str else "" if cell_text.is_missing(cell) else cell_text.label(cell)
            for cell in self[name].levels()
        ]
        if "" in labels and name not in (self.origin.parameters or ()):
            place = self.sheet.at(name, spellings.firsts[labels.index("")])
            raise InputError("", f"{place} has no system's name; fill it in or delete the row")
        joined = "".join(labels)
        if joined.isascii() and joined.isprintable() and "  " not in joined and len(set(labels)) == len(labels):
            return spellings, labels
        numbers: dict[str, int] = {}
        looks = (" ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", label)).split()) for label in labels)
        merged = Groups.of(np.array([numbers.setdefault(look, len(numbers)) for look in looks]))
        names = [labels[j].replace("\u00a0", " ") for j in merged.firsts.tolist()]
        return Groups(merged.codes[spellings.codes], spellings.firsts[merged.firsts]), names

    def floats(self, name: str, advice: str = "mend it or delete the row") -> Floats:
        values = self.sheet.floats(name, advice)
        if (huge := (values > LARGEST) | (values < -LARGEST)).any():
            raise InputError("", f"{self.sheet.at(name, huge.argmax())}: {values[huge][0]} is too large to average")
        return values

    def check_gap(self, name: str, place: Any) -> None:
        self.has_gaps = True
        if not (self.options.allow_empty or self.options.gaps_are_owed):
            raise InputError(
                "allow_empty",
                f"{self.sheet.at(name, place)} has no value. Leaving out a failed replication can favour its system; "
                "fill it in, or set `allow_empty` to leave it out",
            )

    def ignoring(self, *names: str, condition: str = "") -> Candidate:
        return Candidate({"ignore": [*self.options.ignore, *names]}, condition)


def counts_rows(column: Column) -> bool:
    numbers = column.plain(".")
    return numbers is not None and numbers[0] in (0, 1) and bool((np.diff(numbers.astype(float)) == 1).all())
