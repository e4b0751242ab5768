"""A delta that is given as a share, such as "2%". `stages/scaling.py` finds what it comes to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from shortlist.base.errors import InputError
from shortlist.base.inputs import is_share, read_share
from shortlist.engine.job.schemas import ProcedureSpec

STAND_IN = 1.0  # the amount on which a job is checked


class Share(NamedTuple):
    """`formula` is what it is a share of, with "" for the job's objective, and `field` where the job has it."""

    text: str
    size: float
    formula: str
    field: str


def shares_in(procedure: ProcedureSpec) -> list[Share]:
    """List the deltas that are shares: the procedure's own, and then those of its objectives."""
    given = [(procedure.parameters.get("delta"), "", "procedure.delta")]
    given += [
        (each.get("delta"), each["output"], f"procedure.objectives.{j}.delta")
        for j, each in enumerate(procedure.objectives)
    ]
    return [Share(text.strip(), _size(text, field), formula, field) for text, formula, field in given if is_share(text)]


def _size(text: str, field: str) -> float:
    try:
        return read_share(text)
    except ValueError as error:
        raise InputError(field, str(error)) from None


def with_amounts(procedure: ProcedureSpec, amounts: Sequence[float] | None = None) -> ProcedureSpec:
    """Return the procedure with an amount in place of each of its shares, or else with a stand-in."""
    if not (shares := shares_in(procedure)):
        return procedure
    left = iter(amounts or [STAND_IN] * len(shares))

    def filled(settings: Any) -> Any:
        has_share = isinstance(settings, dict) and is_share(settings.get("delta"))
        return settings | {"delta": next(left)} if has_share else settings

    parameters = filled(dict(procedure.model_extra or {}))
    if procedure.objectives:
        parameters["objectives"] = list(map(filled, parameters["objectives"]))
    return procedure.model_copy(update=parameters)
