"""The exact statement of a guarantee: what is promised, on what basis, under which assumptions, or why nothing is."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from shortlist.base.wording.phrases import Templates, amount, extreme, percent, rarer_than, some_systems

ROOMY = "meet every limit with its margin to spare"
NONE_ROOMY = "no system meets every limit with its margin to spare"
BASES = {
    "exact": "exact for normal output",
    "asymptotic": "a large-sample approximation",
    "empirical": "supported by experiment, not proved",
}


def with_basis(text: str, basis: str, caveat: str | None = None) -> str:
    caveat = caveat or BASES.get(basis)
    return f"{text} ({caveat})." if caveat else f"{text}."


def own_statement(text: str, caveat: str | None) -> str:
    """A user's statement stays as it is, but is not left to hide that the data speak against it."""
    return f"{text} However, {caveat}." if getattr(caveat, "code", None) == "not_normal" else text


def opening(kind: str, level: float | None, promise: str, scope: str = "all") -> str:
    if kind == "none" or level is None:
        return f"No guarantee: {promise}"
    if scope == "finalists":
        text = opening(kind, level, promise)
        return f"Among the finalists, {text[0].lower()}{text[1:]}"
    if kind == "posterior_pgs":
        return f"With posterior probability at least {percent(level)}, {promise}"
    if getattr(promise, "code", None) == "share_of_good_kept":
        return f"On average at least {percent(level)} {promise}"
    return f"With {percent(level)} confidence, {promise}"


def statement(first: str, assumptions: Sequence[str], qualifiers: Sequence[str]) -> str:
    assumed = [f"This assumes that {', and that '.join(assumptions)}."] if assumptions else []
    return " ".join([first, *assumed, *qualifiers])


def _near(goal: str, delta: float) -> str:
    return f"at most {amount(delta)} {'below' if goal == 'max' else 'above'}" if delta else "no worse than"


def _about_good(text: str) -> Callable[..., str]:
    def words(goal: str, delta: float, needs_lead: bool, measure: str = "true mean") -> str:
        best = f"the {extreme(goal)}"
        good = f"a {measure} {_near(goal, delta)} {best}" if delta and not needs_lead else f"{best} {measure}"
        return text.format(good) + f", provided that the best leads all others by at least {amount(delta)}" * needs_lead

    return words


def _within_limits(form: str, goal: str, delta: float, top: int, known: bool, measure: str = "true mean") -> str:
    measure = f"its {'objective' if known else measure} is {_near(goal, delta)} the {_rank(goal, top)}"
    who = "the selected system" if top == 1 else "each survivor"
    return {
        "undecided": f"the survivors include the best of the systems that {ROOMY}, if there are any",
        "none": NONE_ROOMY,
        "some": f"some survivor meets every limit, and {measure} among those that {ROOMY}",
        "too_few": f"every survivor meets every limit, and no other systems {ROOMY}",
        "each": f"{who} meets every limit, and {measure} among the systems that {ROOMY}",
    }[form]


def _rank(goal: str, top: int) -> str:
    return extreme(goal) if top == 1 else f"last of the {top:,} {extreme(goal)}"


def _trade_off(form: str, deltas: dict[str, float], limited: bool) -> str:
    if form == "none":
        return NONE_ROOMY
    system = "system that meets every limit with its margin to spare" if limited else "system"
    text = f"for every {system}, some survivor is at least as good in every objective"
    if form == "undecided":
        return text
    within = " and ".join(f"{amount(delta)} in {output}" for output, delta in deltas.items() if delta)
    text += f", to within {within}" * bool(within)
    text += f"; none of them beats a survivor in every objective{' by more than that' * bool(within)}"
    if known := [output for output, delta in deltas.items() if not delta] * any(deltas.values()):
        text += f", where a tie in {' or '.join(known)} is enough"
    return text + "; and every survivor meets every limit" * limited


def _likeliest(goal: str, ratio: float, batch_means: int) -> str:
    output = "output in one replication" if batch_means == 1 else f"mean of {batch_means:,} outputs"
    return (
        f"the selected system is the likeliest to give the {extreme(goal)} {output}, provided that the likeliest is "
        f"at least {ratio:.15g} times as likely to as any other"
    )


def _best_or_standard(goal: str, delta: float, standard: float, finished: bool) -> str:
    kept, chosen = ("kept", "selected") if finished else ("still in contention", "among the survivors")
    return (
        f"the standard of {standard:.15g} is {kept} if no system's true mean is "
        f"{'higher' if goal == 'max' else 'lower'}, and the best system is {chosen} provided that it leads the "
        f"standard and all others by at least {amount(delta)}"
    )


def _reaches(goal: str, mark: float) -> str:
    return f"a true mean of at {'least' if goal == 'max' else 'most'} {mark:.15g}"


def _top_kept(goal: str, top: int, target: float | None) -> str:
    text = f"the system with the {extreme(goal)} true mean"
    if top > 1:
        text = f"any one of the {top:,} systems with the {extreme(goal)} true means"
    if target is not None:
        text += f", and likewise any one with {_reaches(goal, target)},"
    return f"{text} is among the survivors"


def shape_assumed(shape: str | None, lipschitz: float | None) -> str:
    if shape:
        return f"the true mean is {shape} in the parameters"
    return f"the true mean changes by at most {lipschitz:.15g} over a distance of 1 in the parameters"


def variance_assumed(given: bool) -> str:
    return "the given variance" if given else "a variance common to all systems"


def output_names(outputs: list[str]) -> str:
    return " and ".join(output or "the objective" for output in outputs)


# Each follows "With 95% confidence, ".
PROMISES: Templates = {
    "selected_is_good": _about_good("the selected system has {}"),
    "a_good_one_kept": _about_good("the survivors include a system with {}"),
    "all_good_kept": _about_good("the survivors include every system with {}"),
    "each_good_kept": _about_good("any one system with {} is among the survivors"),
    "share_of_good_kept": _about_good("of the systems with {} are among the survivors"),
    "top_are_good": lambda goal, delta, top, measure="true mean": (
        f"each of the {top:,} survivors has a {measure} {_near(goal, delta)} the {_rank(goal, top)}"
    ),
    "top_unbeaten": lambda delta, top: (
        f"no other system's true mean beats that of any of the {top:,} survivors by more than {amount(delta)}"
    ),
    "best_within_limits": _within_limits,
    "trade_off": _trade_off,
    "selected_is_likeliest": _likeliest,
    "best_or_standard": _best_or_standard,
    "each_top_kept": _top_kept,
    "each_above_standard_kept": lambda goal, standard: (
        f"any one system with {_reaches(goal, standard)} is among the survivors"
    ),
    "own_sentence": with_basis,
}

# Each stands in brackets after the promise, in place of the usual words for its basis.
CAVEATS: Templates = {
    "not_normal": "this output is not normal, so the true level may be lower",
    "any_output": "exact for any output",
    "any_output_within": "exact for any output from {low:.15g} to {high:.15g}",
}

# Each follows "This assumes that ".
ASSUMPTIONS: Templates = {
    "no_rare_events": lambda **figures: f"the answer does not turn on events {rarer_than(**figures)}",
    "given_variance": "the variance is as given",
    "equal_variances": "all systems have the same variance",
    "least_correlation": "no two systems have a correlation below {correlation:g}",
    "shape": shape_assumed,
    "no_noisy_rival": "no rival is far noisier than the best (the t boundary allows for one)",
    "no_noise": lambda outputs: f"there is no noise in {output_names(outputs)}",
}

# Whole sentences, which end the statement.
QUALIFIERS: Templates = {
    "not_of_survivors": "The other survivors are only those not yet ruled out: the very best need not be among them.",
    "leaves_out_failed": lambda count, names: f"This leaves out {some_systems(count, names)}, excluded after failing.",
}

# Each follows "No guarantee: ".
REASONS: Templates = {
    "own_reason": "{text}",
    "not_started": "the job has not started",
    "model_not_recognised": "the job was stopped before it had checked that the model is still the same",
    "only_an_estimate": "this was only an estimate of the cost",
    "makes_no_claim": "this procedure makes no claim",
    "first_stage_unfinished": "the job ended before every system had its first stage",
    "too_few_replications": "the systems have too few replications so far to bound their means",
    "ended_too_soon": "the job ended before every system had enough replications",
    "nothing_varied": "no system's output varied, so the answer is right only if the model is deterministic",
    "fixed_budget": "a fixed-budget procedure gives only estimates",
    "posterior_too_low": "the job ended before the posterior probability of a good selection reached its level",
    "lead_too_small": "the leader's wins did not reach the lead that the PCS rule asks for",
    "no_selection_run": "no selection was run among the survivors",
    "lil_not_calibrated": "the lil boundary's c is not calibrated for an estimated variance",
    "varies_too_much": lambda given: f"the output varies more than {variance_assumed(given)} allows",
    "shape_does_not_fit": lambda **shape: f"the data contradict the assumption that {shape_assumed(**shape)}",
}

TEMPLATES = PROMISES | CAVEATS | ASSUMPTIONS | QUALIFIERS | REASONS
