"""Long form: a row for each replication, with its system, its value and perhaps its run's number."""

from __future__ import annotations

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.models.names import names_status
from shortlist.tables.cells import fault_in, listed
from shortlist.tables.columns import Groups
from shortlist.tables.headers import names_identifiers, names_runs, names_seeds, pattern_of, role
from shortlist.tables.readings import factors, leftovers, runs, steps, totals
from shortlist.tables.readings.account import Samples, Used
from shortlist.tables.readings.refusal import Candidate, UnclearTable
from shortlist.tables.readings.survey import Survey, Systems, counts_rows
from shortlist.tables.readings.wide_columns import JUDGED_ROWS


def fits(survey: Survey) -> bool:
    return True


def read(survey: Survey) -> tuple[Samples, Used]:
    if survey.options.value is not None:
        survey.sheet.find(survey.options.value, "value")
    guessed = not survey.keys
    _find_keys(survey)
    systems = survey.systems()
    if guessed and (stem := _entities(systems.names)):
        raise UnclearTable(
            "system",
            f"column {listed(survey.keys)} names each {stem} of a run, and no system; only if they are rival systems "
            "after all, give it as `system`. Otherwise average each run's rows, and name its system in a column",
        )
    _check_no_step_in_keys(survey)
    value = survey.output = _find_value(survey, systems.groups)
    _check_no_step_in_keys(survey)

    def afresh() -> Systems:
        """The systems of the rows that are left."""
        return systems if len(systems.groups.codes) == survey.height else survey.systems()

    totals.drop_summing_systems(survey, systems, value)
    systems = afresh()
    totals.drop_marked_means(survey, systems, value)
    systems = afresh()
    steps.keep_last_steps(survey, systems.groups, value)
    systems, values = afresh(), survey.floats(value)
    totals.check_not_running(survey, systems, value, values)
    run = runs.identify_runs(survey, systems, value, values)
    leftovers.check_no_split(survey, systems.groups, value, values, run, guessed)
    if survey.paired and run is not None:
        runs.keep_shared_runs(survey, systems, run)
        systems, values = afresh(), survey.floats(value)
    elif survey.paired and survey.options.run is None:
        survey.notes.append(Message("paired_by_order"))
    return _gather(survey, systems, value, values, run), Used(f"values from {value!r:.60}", survey.keys, [value], run)


def _gather(survey: Survey, systems: Systems, value: str, values: np.ndarray, run: str | None) -> Samples:
    groups, empty = systems.groups, np.isnan(values)
    order, n, sheet = groups.order(), groups.counts(), survey.sheet
    numbers = None
    if survey.paired or (survey.paired is None and names_seeds(run or "")):
        numbers = groups.places() if run is None else survey[run].groups.codes
    if empty.any():
        survey.check_gap(value, empty.argmax())
        order, n = order[~empty[order]], n - np.bincount(groups.codes[empty], minlength=len(n))
    totals.check_no_mean_among(survey, gathered := values[order], n, lambda place: sheet.at(value, order[place]))
    if run is not None and (times := survey[run].plain(".")) is not None:
        head = order[:JUDGED_ROWS]  # rows that were sorted or shuffled go back in the order of their runs
        if ((times[head[1:]] < times[head[:-1]]) & (np.diff(groups.codes[head]) == 0)).any():
            order = order[np.lexsort((times[order], groups.codes[order]))]
            gathered = values[order]
    if not empty.all():
        survey.drop(empty, "with no value")
    paired_by = None if numbers is None else numbers[order].astype(np.int64)
    return Samples("long", systems.names, n, gathered, paired_by, parameters=systems.parameters)


def _named_values(survey: Survey) -> list[str]:
    if (given := survey.value or survey.origin.value) is not None:
        return [given]
    named = survey.with_role("value") if survey.origin.outputs is None else []
    if numbers := [name for name in named if name in survey.numeric]:
        return numbers
    if set(survey.numeric) - set(survey.run_columns()):  # a "result" that is all words says how the runs ended
        named = [name for name in named if any(map(str.isdigit, "".join(map(str, survey[name].levels()))))]
    return [name for name in named if not factors.is_measure(survey, name)]


def _find_keys(survey: Survey) -> None:
    origin = survey.origin
    if not survey.keys and origin.system:
        survey.keys = origin.system
    elif not survey.keys and (settings := [name for name in origin.parameters or () if name in survey.free]):
        survey.keys = [name for name in settings if survey[name].groups.size > 1] or settings[:1]
    named = _named_values(survey)
    rest = [name for name in survey.free if name not in named and survey.role(name) not in ("step", "member")]
    if not survey.keys and (names := _measures_of_named_runs(survey)):
        raise survey.measures_as_systems(names, [])
    survey.find_keys([name for name in survey.text if name in rest] or rest, proposals)


def _check_no_step_in_keys(survey: Survey) -> None:
    for name in survey.keys:
        if survey.offered and names_status(name):
            raise UnclearTable("system", f"column {name!r:.60} says how a run ended, and names no system")
        named = survey.origin.tool and role(name) == "step" and name not in (survey.origin.parameters or ())
        if named or (survey.offered and factors.counts_steps(survey, name)):
            reason = f"column {name!r:.60} counts the steps of a run, which are not systems"
            raise UnclearTable("system", reason, [Candidate({"system": [key for key in survey.keys if key != name]})])


def _entities(names: list[str]) -> str | None:
    """The word before the numbers, if the names are customer0, customer1 and so on."""
    stems = {pattern_of(name).rstrip("*_ #") for name in names[:100]}
    return stem if len(stems) == 1 < len(names) and role(stem := stems.pop()) == "member" else None


def _measures_of_named_runs(survey: Survey) -> str | None:
    """A column called name holds measures, if runs are labelled by their design and each has all the names."""
    names = survey.with_role("system")
    if len(names) == 1 and names[0].lower() == "name" and factors.has_few_values(survey[names[0]]):
        for run in survey.run_columns():
            column = survey[run]
            if not column.numeric and column.groups.size * survey[names[0]].groups.size == survey.height:
                series = [pattern_of(str(cell)) for cell in column.levels()]
                if 1 < len(set(series)) <= len(series) / 2:
                    return names[0]
    return None


def _find_value(survey: Survey, systems: Groups) -> str:
    if len(named := _named_values(survey)) == 1:
        _check_is_output(survey, named[0], systems)
        return named[0]
    step, origin = steps.step_column(survey, systems), survey.origin
    numbers = [name for name in survey.numeric if name not in (*survey.keys, step) and survey.role(name) != "member"]
    numbers = named or [name for name in numbers if origin.outputs is None or name in origin.outputs]
    varying = [n for n in numbers if fault_in(survey[n][0]) or not systems.fix(survey.sheet.floats(n, None))]
    outputs = [name for name in varying if not _is_counter(survey, name, systems)]
    lone = len(numbers) == 1 and not set(survey.text) - set(survey.keys) and not names_identifiers(numbers[0])
    lone = lone and (bool(outputs) or role(numbers[0]) not in factors.TIMES) and systems.size < survey.height
    if len(varying) == len(outputs) == 1 or lone:
        return (outputs or numbers)[0]
    reason = f"with systems from {listed(survey.keys)}, "
    if systems.size == survey.height:
        raise UnclearTable("layout", f"{reason}each has one row, and how its replications lie is unclear")
    if not outputs:
        reason += f"no column holds outputs: {listed(numbers or survey.sheet.columns)} are counters, settings or text"
        raise UnclearTable("value", f"{reason}. If one is the output after all, name it as `value`")
    counters = [name for name in varying if name not in outputs and factors.goes_through_systems(survey, name, systems)]
    run = {"run": counters[0]} if counters and not survey.run_columns() and not role(counters[0]) else {}
    condition = f"{counters[0]!r:.60} numbers independent runs" if run else ""
    if origin.outputs is None:
        settings = (
            factors.looks_like_setting(systems, survey[n]) or factors.goes_through_systems(survey, n, systems)
            for n in outputs
        )
        outputs = [name for name, setting in zip(outputs, settings, strict=True) if not setting] or outputs
    raise UnclearTable(
        "value",
        f"{reason}which of the columns {listed(varying)} holds the output is unclear",
        [Candidate({"value": name} | run, condition) for name in outputs[: factors.MOST_PROPOSED]],
    )


def _is_counter(survey: Survey, name: str, systems: Groups) -> bool:
    if names_seeds(name) or steps.counts_time(survey, name, systems):
        return True
    if survey.height <= 2 * systems.size or survey[name].has_marks():
        return False
    numbers_rows = counts_rows(survey[name]) and not survey.sheet.by_hand
    return numbers_rows or factors.goes_through_systems(survey, name, systems)


def _check_is_output(survey: Survey, name: str, systems: Groups) -> None:
    """A column that the user named is refused only if both its header and its values speak against it."""
    if name in (*survey.keys, *(survey.origin.parameters or ())):
        raise InputError("value", f"{name!r:.60} is a setting of the systems, not an output")
    if names_seeds(name) or (names_runs(name) and (survey.origin.tool or _is_counter(survey, name, systems))):
        raise InputError("value", f"{name!r:.60} numbers or seeds the runs, and is not an output")
    if role(name) != "value" and systems.size < survey.height and systems.fix(survey.sheet.floats(name, None)):
        survey.notes.append(Message("output_never_varies", column=name))


def _outer_counter(survey: Survey) -> list[Candidate]:
    """Of two counters that both repeat, as AgentPy's sample_id and iteration do, one may number the systems."""
    names = [name for name in survey.run_columns() if factors.has_few_values(survey[name]) and survey[name].numeric]
    outer = [name for name in names if (np.diff(survey.sheet.floats(name, None)) >= 0).all()] if names[1:] else []
    return [Candidate({"system": [name]}, f"{name!r:.60} numbers the systems") for name in outer]


def proposals(survey: Survey) -> list[Candidate]:
    """The ways to name the systems. What is then unclear is proposed in its turn."""
    if survey.keys or len(survey.with_role("system")) == 1:
        return [Candidate({"layout": "long"})]
    names = [name for name in survey.leftover(survey.value) if not factors.is_measure(survey, name)]
    names = [
        name for name in names if name not in _named_values(survey) and survey.role(name) not in ("step", "member")
    ]
    names += [name for name in survey.runs if name.lower() == "index"]
    columns = {name: survey[name] for name in names[: factors.MOST_WEIGHED]}
    numbers = {name: survey[name] for name in survey.run_columns()}
    if numbers and (survey.with_role("step") or survey.with_role("member")):  # judge by one row of each run
        each = Groups.single(survey.height).split_by(*(column.groups for column in numbers.values()))
        if fixed := [name for name in columns if each.count_with(columns[name].groups) == each.size > 1]:
            columns = {name: columns[name].keep(each.leading()) for name in fixed}
            numbers = {name: column.keep(each.leading()) for name, column in numbers.items()}
    measures = [name for name in survey.text if factors.is_measure(survey, name)]
    one_measure = factors.each_group(survey, measures) if measures else []
    if not any(map(factors.has_few_values, columns.values())):
        return one_measure or _outer_counter(survey)
    whole = Groups.single(len(next(iter(columns.values()))))
    planned = factors.planned_columns(columns, whole, (column.groups for column in numbers.values()))
    singles = [[name] for name, column in columns.items() if factors.has_few_values(column)]
    ways = [planned, *(each for each in singles if each[0] in survey.text)] if planned else singles
    layout = {"layout": "long"} if survey.options.layout not in (None, "long") else {}
    return [Candidate(layout | {"system": list(way)}) for way in dict.fromkeys(map(tuple, ways))] or one_measure
