"""Notes: how to read a result. Unlike a warning, a note marks nothing as wrong."""

from __future__ import annotations

from collections.abc import Callable

from shortlist.base.wording.phrases import SCREEN, Advised, Remedy, Templates


def _optimism(known: bool, confirmed: bool) -> str:
    whose = "The selected system's other outputs are" if known else "The best system's own mean is"
    return f"{whose} optimistic, since it was picked for looking good." + " The confirmation is not." * confirmed


def _unless_confirmed(text: str) -> Callable[[bool, bool], str]:
    return lambda known, confirmed: "" if confirmed else text


def _ended_early(target: float | None, by_hand: bool) -> str:
    short = "its end" if target is None else f"the difference of {target:g} that was asked for"
    return (
        f"The job stopped before it reached {short}. Continue it{' with a larger budget' * (not by_hand)} to get there."
    )


_OF_THIS_RESULT: Templates = {
    "unchecked_skew": Advised(
        "The first replications were too few to tell whether the output is skewed. If it is strongly so, the answer "
        "may be less sure than stated.",
        (
            Remedy("use race, which allows for skew", unless=(SCREEN, "race", "pareto")),
            Remedy("start with more replications of each system", unless=()),
        ),
    ),
    "ended_early": _ended_early,
    "none_qualifies": "To get an answer, relax a limit, narrow its margin, or add systems.",
}

# These are as true of most results as of this one, and so wait among the details.
STANDING: Templates = {
    "searched_means": "Nothing is promised of a design that was not raced. It has only the search's few replications, "
    "on random numbers that differ from round to round, so its mean is a rough guide.",
    "optimistic_mean": Advised(
        _optimism,
        (
            Remedy(
                _unless_confirmed("set confirm=30 for an unbiased estimate"),
                _unless_confirmed("confirm it with 30 fresh runs for an unbiased estimate"),
            ),
            Remedy("run fresh replications for an unbiased estimate", only=(SCREEN,)),
        ),
    ),
    "optimistic_survivors": "The survivors' own means are optimistic, since they were picked for looking good.",
    "survivors_unranked": "The survivors are not ranked among themselves, and a system that was set aside may be as "
    "good as one.",
    "survivors_by_preference": "Choosing among the survivors is a matter of preference. One that was set aside may be "
    "nearly as good.",
    "posterior_is_no_error_rate": "A posterior probability is no error rate: where rivals lie just beyond delta, the "
    "selection is wrong more often. Nothing is promised of the other systems. Use race for a level that holds "
    "whatever the means.",
    "survivors_unpromised": "The survivors are only the procedure's choice: nothing is promised of them or of those "
    "set aside.",
    "set_aside_under_limits": "A system that was set aside lacked a limit's margin, or could not beat the survivors "
    "by delta.",
    "promise_is_of_selection": "The promise is about the selected system, not the survivors. A system that was set "
    "aside could not beat it by delta; it is shown to be worse only where its gap is above 0.",
    "survivors_need_not_be_good": "The survivors are promised only what the guarantee says. A survivor need not be "
    "good, and a system that was set aside is not shown to be worse unless its gap is above 0.",
    "runs_not_kept": "The replications were not kept, being more than {most:,}. Asking for them, or extending the "
    "job, simulates them again.",
}

TEMPLATES = _OF_THIS_RESULT | STANDING
