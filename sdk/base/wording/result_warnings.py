"""Warnings: something about this job that its user should look into."""

from __future__ import annotations

from shortlist.base.wording.claims import output_names, shape_assumed, variance_assumed
from shortlist.base.wording.phrases import Templates, some_systems

TEMPLATES: Templates = {
    "never_varied": "Every system gave one value in all its replications. The model may be deterministic, fix its own "
    "seed, or turn on an event too rare to have been seen. Check that it draws from the rng or seed that it is given; "
    "for a rare event, use race with bounds=(low, high).",
    "skewed": "The output is clearly skewed (skewness about {skewness:.1f}), so the guarantee may fall short of its "
    "level. Set batch_means={batch_means}, or use race, which allows for skew.",
    "rare_jumps": "The output makes rare jumps (one was of {size:.3g}), so the guarantee may fall far short of its "
    "level. Use race, which allows for them, and give it bounds=(low, high) if the range is known.",
    "some_never_varied": "The output had one value in all the replications of {count:,} of the systems, which was not "
    "taken for certainty. Rare events and whole numbers do this. If it has a known range, use race with "
    "bounds=(low, high); or set batch_means={batch_means}.",
    "taken_for_noiseless": lambda outputs: (
        f"No replication differed from another of its system in {output_names(outputs)}, which was taken to have no "
        "noise. If it follows from the parameters, give it as a formula of them; if it turns on a rare event, use a "
        "condition."
    ),
    "alpha_above_half": lambda alpha: (
        f"alpha is the chance of a wrong answer, and {alpha:g} is more than one half. For {100 * alpha:g}% "
        f"confidence, set alpha={1 - alpha:.6g}."
    ),
    "first_stage_cut": "The budget cut the first stage to {replications} replications of each system, which shows "
    "little of their spread. Give a budget of {budget:,} or more.",
    "tie_never_ends": "With delta=0 a tie for the best ends only by a budget or a time limit. Set one, or a delta "
    "above 0.",
    "bootstrap_full": "bootstrap keeps every value, and stopped at its limit of {most:,}. Raise delta.",
    "values_fill_memory": "A quantile or a ratio keeps every value, and the job stopped at its limit of {most:,}. "
    "Raise delta or the margins.",
    "variance_contradicted": lambda procedure, given: (
        f"{procedure} rests on {variance_assumed(given)}, which the data contradict. Use race or kn, which assume no "
        "variance."
    ),
    "shape_contradicted": lambda shape, lipschitz: (
        f"The data contradict the assumption that {shape_assumed(shape, lipschitz)}, so no system was ruled out. "
        f"{'Use lipschitz in its place' if shape else 'Give a larger lipschitz'}, or use sttb, which assumes no shape."
    ),
    "arrival_order": "With order = 'arrival' the same job and seed may give another answer: use order = 'fixed'.",
    "cut_short": "The job was cut short by the clock or by hand, so a rerun may end elsewhere. Use a budget of "
    "replications to end every run alike.",
    "systems_excluded": "{count:,} of the systems failed and were excluded (see 'excluded'). The answer and its "
    "guarantee concern the others. `shortlist replay` runs a failed replication again, to find the cause.",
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
