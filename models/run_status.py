"""Tell from an output or a column such as `status` or `success` whether a run failed.

Models, files and rounds all judge by these rules, so a run that fails in one of them fails in the others.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from shortlist.models.names import fold, names_status
from shortlist.models.streams import Floats

Role = Literal["error", "exit_code", "status", "good_flag", "bad_flag"]

_ROLES: dict[Role, str] = {
    "exit_code": r"(exit|return|error|ret)_?codes?|exit_?status|exit|rc",
    "status": r"status|(exit|return|ret)_?flags?",  # which number means success differs from solver to solver
    "error": r"(err|error|exception)(_?(message|msg|text|flags?))?",
    "good_flag": r"ok|success(ful)?|succeeded|valid|converged",
    "bad_flag": r"failed|crashed|aborted|timed_?out",
}
_ABOUT_THE_RUN = re.compile(
    r"is|was|has|had|did|not?|non|the|all|run|rep|replication|trial|sim|simulation|model|job|process|program|exec|"
    r"execution|call|result|res|output|eval|evaluation|calc|calculation|computation|solve|solver|solution|sol|opt|"
    r"optimi[sz](er|ation)|fit|lp|mip|milp|nlp|ode|integration|integrator|termination|http"
)
_TRUTHS = {"true": True, "t": True, "yes": True, "y": True, "false": False, "f": False, "no": False, "n": False}
_NOTHING = re.compile(r"none|null|nil|nan|n/?a|ok|success(ful)?|-*")
_FAULTS = (
    r"errors?|errored|err|fail(s|ed|ures?|ing)?|crash(e[sd])?|abort(ed)?|killed|timed? ?outs?|diverge(d|nce|nt)?|"
    r"exceptions?|invalid|infeasible|unbounded|singular|fatal|segfault|out of memory|cancell?ed"
)
_FAULT = re.compile(rf"\b({_FAULTS}|(not?|non|un|n't) ?(converge\w*|solved|success\w*|succeed\w*|ok|feasible))\b")
_SOME_FAULT = rf"((solver|fatal|runtime|critical|simulation|numerical|unhandled|known|reported) )?({_FAULTS})"
_NO_FAULT = re.compile(
    rf"\b(no|not|non|never|zero|without( any)?|free of) {_SOME_FAULT}( n?or {_SOME_FAULT})*\b"
    rf"|(^|[,;:(] ?|\b(with|and|had) )0 {_SOME_FAULT}\b|(?<![.,\w])0 (errors|failures|exceptions)\b"
    rf"|\b({_FAULTS}) ?(free\b|(count|code|rate)? ?[:=]? ?(0(?!\w|[.,]\d)|none\b|false\b))"
    r"|\berror (tolerance|estimate|norm|bound) (reached|met|satisfied)\b"  # a solver's accuracy
    r"|\berror ?[:=<]? ?\d+(\.\d+(e[ +]?\d+)?|e[ +]?\d+)($|[),;])"
)


def _words(text: str) -> str:
    """Return text in lower case, with spaces between the words of CamelCase, snake_case and hyphens."""
    return re.sub(r"[\s_-]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", text)).strip().casefold()


@lru_cache(maxsize=4096)
def _read_name(name: str) -> tuple[Role | None, bool, bool]:
    """Return what a name holds, whether it is about the run and not something simulated, and whether it is negated."""
    folded = fold(_words(name[:100])).replace(".", "_")
    for role, pattern in _ROLES.items() if names_status(name) else ():
        if found := re.search(rf"(^|_)({pattern})$", folded):
            before = list(filter(None, folded[: found.start()].split("_")))
            of_run = role == "exit_code" or found[2] == "converged" or all(map(_ABOUT_THE_RUN.fullmatch, before))
            return role, of_run, bool({"no", "not", "non"} & set(before))
    return None, False, False


def is_about_the_run(name: str) -> bool:
    """Tell a name for how a run ended, such as `solver_ok`, from one for what was simulated, such as `pump_failed`."""
    return _read_name(name)[1]


def _flag_for_failure(name: str) -> bool:
    role, _, negated = _read_name(name)
    return (role in ("error", "exit_code", "bad_flag")) != negated


def says_failed(name: str, value: object) -> bool:
    """Tell whether one value of an output or a column says that its run failed. Text is judged as a whole.

    A 0 or a 1 under a name such as `failed` may be a count, so it takes a whole column to judge: see `failed_rows`.

    >>> says_failed("status", "completed without error"), says_failed("status", "2 errors"), says_failed("ok", False)
    (False, True, True)
    """
    role, of_run, _ = _read_name(name)
    if role is None or value is None:
        return False
    if isinstance(value, BaseException):
        return True
    if isinstance(value, str):
        text = _words(value[:2000])
        if (number := _number(value)) is None and text not in _TRUTHS:
            rest = _NO_FAULT.sub(" ", text)
            return bool(_FAULT.search(rest)) or (role == "error" and rest == text and not _NOTHING.fullmatch(text))
        value = _TRUTHS.get(text, number)
    if isinstance(value, bool | np.bool_):
        return of_run and role != "status" and bool(value) == _flag_for_failure(name)
    return role == "exit_code" and bool(number := _number(value)) and number == number


def _number(value: object) -> float | None:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None


def failed_rows(name: str, values: Sequence[object] | NDArray[np.generic]) -> NDArray[np.bool_]:
    """Mark the values of a whole column, of text or of numbers, that say that their runs failed.

    Beside what `says_failed` finds, a flag that is always 0 or 1 counts as False or True.

    >>> failed_rows("success", [1, 0, 1]).tolist(), failed_rows("failed", [0, 1, 4]).tolist()
    ([False, True, False], [False, False, False])
    """
    if _read_name(name)[0] is None:
        return np.zeros(len(values), dtype=bool)
    cells = values.tolist() if isinstance(values, np.ndarray) else values
    numbers = {cell: _number(cell) for cell in set(cells) if cell == cell}
    is_flag = {number for number in numbers.values() if number == number} <= {0, 1, None}
    failed = {
        cell: says_failed(name, bool(number) if is_flag and number in (0, 1) else cell)
        for cell, number in numbers.items()
    }
    return np.fromiter((failed.get(cell, False) for cell in cells), bool, len(cells))


def systems_with_failures(name: str, mean: Floats, variance: Floats, batch: int = 1) -> NDArray[np.bool_]:
    """Mark the systems for which an output's moments show that it marked some runs as failed.

    `variance` is that of the means of `batch` runs, uncorrected.
    """
    role = _read_name(name)[0]
    if role in ("status", "exit_code"):  # only one value stands for success, and of an exit code it is 0
        return (abs(mean - (np.median(mean) if role == "status" else 0)) > 1e-9) | (variance > 1e-9)
    is_flag = np.allclose(variance, mean * (1 - mean), atol=1e-9) if batch == 1 else role != "error" and mean.max() <= 1
    marked = mean > 1e-9 if _flag_for_failure(name) else mean < 1 - 1e-9
    return marked & (role is not None and bool(is_flag))  # one that is not always 0 or 1 is a measurement
