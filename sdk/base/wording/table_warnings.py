"""Warnings about how a table was read."""

from __future__ import annotations

from typing_extensions import TypedDict

from shortlist.base.wording.phrases import Templates, counted, some_systems


class _Value(TypedDict):
    value: str
    rows: int
    count: int
    systems: list[str]


def _left_over(column: str, values: list[_Value], more: int) -> str:
    parts = [
        f"{repr(each['value']) if each['value'] else 'nothing'} in {counted(each['rows'], 'row')}"
        + (f" of {some_systems(each['count'], each['systems'])}" if each["systems"] else "")
        for each in values
    ] + [counted(more, "other value")] * (more > 0)
    return (
        f"Column {column!r} was not used, but it varies: {', '.join(parts)}. If it marks runs that failed or were made "
        "differently, they are being compared with the rest. If it does not matter, set `ignore` to it."
    )


def dependence_found(kind: str, system: str, size: float, along: str | None = None) -> str:
    """The clause that says what the test of independence found."""
    found = {
        "repeats": f"repeat exactly ({size:.0%} of them are copies)",
        "trend": f"trend {'up' if size > 0 else 'down'} {f'along {along!r}' if along else 'from run to run'}",
        "serial": f"are correlated from each to the next ({size:.2f})",
    }
    return f"the values of {system!r} {found[kind]}"


_USUAL_CAUSES = {
    "repeats": "The same seeds may have been run again, or a file added to itself. Count each run once.",
    "trend": "They may be the steps of one run, or drift over time; give one value for each separate run.",
    "serial": "They may be batches or periods of one run. Use separate runs, or far longer batches.",
}


def _not_independent(kind: str, system: str, size: float, along: str | None = None) -> str:
    return (
        f"The runs do not look independent: {dependence_found(kind, system, size, along)}. If they "
        f"are not, the confidence is overstated. {_USUAL_CAUSES[kind]}"
    )


TEMPLATES: Templates = {
    "not_independent": _not_independent,
    "column_left_over": _left_over,
    "names_differ_in_case": "Some names differ only in letter case, and were taken for different systems.",
    "total_taken_for_system": "{what} was taken for a system. If it sums up the others, remove it.",
    "total_left_out": "{what} sums up the others and was left out. If it is a system, rename it.",
    "comments_left_out": "Rows that start with # were taken for comments and left out, from row {row}: {count:,}.",
    "paired_by_order": "No column numbers the runs, so they were paired by row order: the j-th row of each system. If "
    "that is right, set `run` to 'none'; if not, add a column of run numbers.",
    "rows_chosen_by_output": "`where` chose rows by how they came out, which biases the means that are compared. "
    "Choose rows by their settings or run numbers alone.",
    "output_never_varies": "{column!r:.60} never varies within a system. If it is a setting, it is not the output.",
    "level_not_needed": "`level` was not needed: the spread was read from {column!r:.60}.",
    "counts_worked_out": "No column counts the replications, so the counts were worked out from {columns}. They are "
    "only as exact as those are.",
    "count_has_rival": "{column!r:.60} was taken for the number of replications, and {rival!r:.60} was not used. If "
    "that is the number, set `ignore` to {column!r:.60} and name it 'replications'; if not, set `ignore` to it.",
    "empty_columns": "These columns are empty and were left out: {columns}.",
    "empty_cells": "Empty cells among the replications were left out: {count:,}.",
    "replications_as_systems": "{columns} were taken for systems. If they are replications, set `layout` to rows.",
    "constant_system": "{columns} never varies. If it is a parameter, set `ignore` to it.",
    "outputs_as_systems": "The columns {columns} are named like different outputs, and were taken for systems. If "
    "that is right, set `layout` to wide.",
    "rows_pooled": "Rows with different values of {column!r:.60} were pooled. If it is a setting, add it to `system`.",
    "run_number_repeats": "{column!r:.60} repeats within a system. Rows were taken for separate runs all the same.",
    "seeds_not_shared": "The systems' seeds differ, so their runs may not share random numbers as `crn` has it.",
    "members_as_runs": "Each row was taken for a run. If {column!r:.60} counts within a run, average each run's rows "
    "first; if not, set `ignore` to it.",
    "run_column_guessed": "{column!r:.60} was taken to number independent runs. If it is a setting, or counts within "
    "one run, the rows are not replications; if it does number runs, set `run` to it.",
    # Each follows "No guarantee: ".
    "rows_picked_by_output": "the rows were picked by {column!r}, which is a result of the runs",
    "status_not_understood": "column {column!r} says that the runs ended in different ways, so some may have failed",
    "rows_may_be_members": "the rows may be the agents or customers of one run",
    "count_is_unclear": "two columns could be the number of replications",
    # Each follows "This assumes that ".
    "runs_are_independent": "the runs are independent, which their values put in doubt",
    "left_out_are_alike": "the runs that failed or have no value would have been like the others",
    "counts_were_not_chosen": "each system's number of runs was not chosen by looking at its outputs",
}
