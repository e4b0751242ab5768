"""Warnings: something about this job that its user should look into."""

from __future__ import annotations

from shortlist.base.wording.claims import output_names, shape_assumed, variance_assumed
from shortlist.base.wording.phrases import SCREEN, Advised, Remedy, Templates, duration, some_systems

RACES = (SCREEN, "race", "pareto")  # the calls that cannot be told to use race
_BATCHES = Remedy("set batch_means={batch_means}", "average {batch_means} runs into one value")
_BOUNDS = (
    Remedy("if its range is known, give bounds=(low, high)", "if its range is known, give that range", only=("race",)),
    Remedy(
        "if its range is known, use race with bounds=(low, high)",
        "if its range is known, give that range to the procedure race",
        unless=RACES,
    ),
)
_MORE_RUNS = Remedy("run more replications of each system before relying on it", only=(SCREEN,))

TEMPLATES: Templates = {
    "never_varied": Advised(
        "Every system gave one value in all its replications. The model may be deterministic, fix its own seed, or "
        "turn on an event too rare to have been seen.",
        (
            Remedy("check that it draws from the rng or seed that it is given"),
            Remedy("check that each run had a seed of its own", only=(SCREEN,)),
            *_BOUNDS,
        ),
    ),
    "skewed": Advised(
        "The output is clearly skewed (skewness about {skewness:.1f}), so the answer may be less sure than stated.",
        (
            _BATCHES,
            Remedy("use race, which allows for skew", unless=RACES),
            Remedy("average each {batch_means} runs into one value, and screen those", only=(SCREEN,)),
        ),
    ),
    "rare_jumps": Advised(
        "The output makes rare jumps (one was of {size:.3g}), so the answer may be far less sure than stated.",
        (Remedy("use race, which allows for them", unless=RACES), _BOUNDS[0], _MORE_RUNS),
    ),
    "some_never_varied": Advised(
        "The output had one value in all the replications of {count:,} of the systems, which was not taken for "
        "certainty. Rare events and whole numbers do this.",
        (_BATCHES, *_BOUNDS, _MORE_RUNS),
    ),
    "taken_for_noiseless": lambda outputs: (
        f"No replication differed from another of its system in {output_names(outputs)}, which was taken to have no "
        "noise. If it follows from the parameters, give it as a formula of them; if it turns on a rare event, use a "
        "condition."
    ),
    "alpha_above_half": Advised(
        "alpha is the chance of a wrong answer, and {alpha:g} is more than one half.",
        (
            Remedy(
                lambda alpha: f"for {100 * alpha:g}% confidence, set alpha={1 - alpha:.6g}",
                lambda alpha: f"for {100 * alpha:g}% confidence, make it {1 - alpha:.6g}",
            ),
        ),
    ),
    "first_stage_cut": "The budget cut the first stage to {replications} replications of each system, which shows "
    "little of their spread. Give a budget of {budget:,} or more.",
    "tie_never_ends": "With a delta of 0, a tie ends only by a budget or a time limit. Set one, or a delta above 0.",
    "bootstrap_full": "bootstrap keeps every value, and stopped at its limit of {most:,}. Raise delta.",
    "ratio_of_means_differs": lambda parts, system, ratios: (
        f"The objective is the mean of each replication's own ratio. By the ratio of the means, {system} is better "
        f"than the selection: {ratios[0]:.3g} against {ratios[1]:.3g}. If you mean the long-run ratio, make the "
        f"objective mean({parts[0]}) / mean({parts[1]})."
    ),
    "values_fill_memory": "A quantile or a ratio keeps every value, and the job stopped at its limit of {most:,}. "
    "Raise delta or the margins.",
    "variance_contradicted": lambda procedure, given: (
        f"{procedure} rests on {variance_assumed(given)}, which the data contradict. Use race or kn, which assume no "
        "variance."
    ),
    "shape_contradicted": lambda shape, lipschitz: (
        f"The data contradict the assumption that {shape_assumed(shape, lipschitz)}, so no system was ruled out. Give "
        f"{'`lipschitz` in its place' if shape else 'a larger `lipschitz`'}, or use sttb, which assumes no shape."
    ),
    "arrival_order": Advised(
        "Results were taken in order of arrival, so the same job and seed may give another answer.",
        (Remedy("set order='fixed' to repeat it exactly", "take them in fixed order to repeat it exactly"),),
    ),
    "deadline_out_of_reach": lambda deadline, earliest: (
        f"The deadline of {duration(deadline)} cannot be met: on the workers that it can get, the job needs more than "
        f"{duration(earliest)}. It goes on all the same. A larger delta is quicker, and a time limit would end it "
        "on time."
    ),
    "deadline_unlikely": lambda deadline, earliest: (
        f"No number of workers is likely to meet the deadline of {duration(deadline)}: allow {duration(earliest)}, or "
        "choose a larger delta."
    ),
    "deadline_missed": lambda deadline, took: (
        f"The job missed its deadline of {duration(deadline)} by {duration(took - deadline)}. The answer is unaffected."
    ),
    "cut_short": "The job was cut short by the clock or by hand, so a rerun may end elsewhere.",
    "systems_excluded": Advised(
        "{count:,} of the systems failed and were excluded. The answer and its guarantee concern the others.",
        (Remedy("mend the failures; if Shortlist ran the model, `shortlist replay` repeats one", "mend the failures"),),
    ),
    "contender_excluded": lambda count, names: (
        f"The best may be among the excluded: {some_systems(count, names)} still looked like a contender on failing. "
        "Good systems are run most, so a failure that strikes all alike removes them first. Mend the failure, or have "
        "the model return a penalty in its place."
    ),
    "confirmation_cut_short": lambda done, wanted: (
        f"The job ended after {done:,} of the {wanted:,} replications of its confirmation. Continue it to get the rest."
        if done
        else "The job ended before its confirmation. Continue it to get one."
    ),
    "baseline_excluded": "The baseline failed and was excluded, so the selection is not compared with it.",
    "continued_from_state": "The job had too many replications to keep, so it went on from where the earlier budget "
    "left it. A fresh job with this budget may end elsewhere. The guarantee holds for both.",
}
