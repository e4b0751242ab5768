"""`select`, `search` and `compare`: one call from a model to an answer, with no service."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from shortlist.base.errors import InputError
from shortlist.drafting.draft import draft, draft_search
from shortlist.drafting.keywords import arguments, like, search_arguments
from shortlist.local_jobs import clock_in, run_draft
from shortlist.results.result import Result


@like(arguments)
def select(model: Any, systems: Any = None, **keywords: Any) -> Result:
    """Find the best system, or a short list that holds it.

    Args:
        model: `simulate(system, rng)` returning one replication's output, or a built-in model's name.
        systems: A dict of lists (a grid, last key fastest), a list of dicts, a DataFrame or a file's path.
        procedure: A name from `shortlist procedures`, or your own `Procedure` class. Its other parameters are further
            keywords, or go in `procedure_params`.
        goal: "min" or "max". A built-in model has its own.
        objective: One of several outputs, or a formula of outputs and parameters.
        delta, alpha: The smallest difference that matters, as an amount or a share such as "2%"; and the chance of a
            wrong answer (0.05).
        subject_to: Limits on outputs, such as [{"output": "mean_wait", "at_most": 12, "margin": 1}].
        futures, across: Values of the model's parameters that you cannot choose, in any form that `systems` takes;
            and whether to choose by the least "regret" (the default), the "worst" future or the "mean".
        baseline, confirm: Today's design (its parameters, name or index), and the fresh replications of it and of the
            selection that give an unbiased estimate of the gain.
        warmup, length: For a model that yields one period at a time or returns a series: the periods to cut from the
            start, and those of a whole run. `warmup="auto"` finds both, for long-run means.
        uncertain: Inputs that are known only roughly, by the model's names for them: each an `Observed`, a SciPy
            distribution or a range (low, high). The result's `uncertainty` then says how far the answer may be off.
        where: Keep only the systems that meet a condition, such as "s < S".
        budget, time_limit: The most replications, and the most seconds.
        seed: Drawn and reported if missing. The same job and seed give the same answer on any number of workers.
        crn: Whether systems share common random numbers. Unset: wherever the procedure and the model allow.
        batch_means: Treat the mean of this many replications as one value.
        on_error, timeout: "drop" excludes a system that fails; the seconds after which a replication has failed.
        concurrency: Calls in flight in each worker, for a model that waits. It may be an `async def` function.
        retries: Further tries of a replication that raises or times out, on the same random numbers.
        reproducible: False for a model with randomness of its own that cannot be seeded.
        workers: None for all cores, on an embedded Ray or the one in RAY_ADDRESS; a number; a dict of the job's
            `workers` settings; 0 for this process; or a `VirtualClock`.
        deadline: Seconds by which the job should end. On a cluster it takes the fewest workers that should do that. It
            is never cut short, and warns as soon as the deadline is out of reach.
        ahead: Whether idle workers simulate what may be asked for next. Unset: yes, unless there is a budget of
            replications and no deadline.
        model_params: A built-in model's parameters, or keywords for your function.
        progress: True or False for the live bar (None shows it on a terminal), or a function given each report.
        checkpoint: A file to save to as the job runs, and to resume from, with a larger budget or with any change that
            `Result.extend` allows.
        same_model: True is your word that an edit of the model changes no value, so that a checkpoint may be reused.

    Returns:
        A `Result`. After Ctrl-C it has the answer so far.

    Example:
        >>> import shortlist
        >>> def cost(staff, rng):
        ...     return staff + 16 / staff + rng.normal(0, 0.2)
        >>> result = shortlist.select(cost, {"staff": range(1, 9)}, goal="min", delta=0.1, seed=1, workers=0)
        >>> result.best["system"]
        {'staff': 4}
    """
    drafted = draft(model, systems, **keywords)
    return run_draft(drafted, keywords.get("progress"), keywords.get("checkpoint"), clock_in(keywords))


@like(search_arguments)
def search(model: Any, space: Any, **keywords: Any) -> Result:
    """Find a good design where there are too many to list, then race a few finalists on fresh replications.

    The guarantee is about those finalists, and never about designs that were not raced.

    Args:
        model: As in `select`.
        space: A dict of decisions. A `range` or a list of numbers is ordered, a pair of floats is a continuous range,
            and any other list is a set of choices. `Real(low, high, log=, step=)` says more.
        budget: Required. The most replications, for the search, the races and the confirmation together.
        where: Allow only the designs that meet a condition, such as "280 * nurses <= 4000".
        baseline: Today's design, which need not be in the space.
        start: Designs to try first.
        confirm: Fresh replications of the selection. Unset: 4% of the budget.
        **keywords: The other arguments of `select`, or the `objectives` of a trade-off.

    Returns:
        A `Result`, whose `search` says how the finalists were found.

    Example:
        >>> import shortlist
        >>> def cost(staff, rng):
        ...     return (staff - 40) ** 2 + rng.normal(0, 0.2)
        >>> result = shortlist.search(cost, {"staff": range(100)}, goal="min", budget=300, seed=1, workers=0)
        >>> result.best["system"]
        {'staff': 40}
    """
    drafted = draft_search(model, space, **keywords)
    return run_draft(drafted, keywords.get("progress"), keywords.get("checkpoint"), clock_in(keywords))


def compare(
    model: Any,
    systems: Any = None,
    *,
    baseline: int | str | Mapping[str, Any] | None = None,
    precision: float | str | Mapping[str, float | str] | None = None,
    outputs: str | Sequence[str] | Mapping[str, str | None] | None = None,
    **keywords: Any,
) -> Result:
    """Estimate every output of a few systems, and how each differs from today's. There is nothing to choose first.

    Args:
        model: As in `select`.
        systems: As in `select`. One is allowed.
        baseline: Today's design: its name, its parameters or its index.
        precision: The half-width wanted of each interval: a share such as "5%" (the default), an amount, or a dict
            of either by output. A difference's share is of the baseline's mean.
        outputs: Names or formulas, such as "quantile(wait, 0.9)"; or a dict that gives each a goal, "min" or "max".
            Unset: every output that is a number.
        **keywords: Those of `select` that say how a job runs, such as `seed`, `budget`, `alpha` and `workers`.

    Returns:
        A `Result`, whose `comparison` has a row for each system and output.

    Example:
        >>> import shortlist
        >>> def day(tills, rng):
        ...     return {"wait": rng.gamma(20, 0.6 / tills), "sales": rng.normal(500, 30)}
        >>> shops = [{"name": "Today", "tills": 2}, {"name": "One more", "tills": 3}]
        >>> result = shortlist.compare(day, shops, baseline="Today", seed=1, workers=0)
        >>> [(row["output"], row["verdict"]) for row in result.comparison if row["index"] == 1]
        [('sales', 'same'), ('wait', 'lower')]
    """
    if keywords.setdefault("procedure", "compare") != "compare":
        raise InputError("procedure", "compare has its own; use select to name another")
    keywords |= {name: value for name, value in (("precision", precision), ("outputs", outputs)) if value is not None}
    return select(model, systems, baseline=baseline, **keywords)
