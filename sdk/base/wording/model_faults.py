"""What the checks of a model can find, and the reason or assumption that each adds to a guarantee."""

from __future__ import annotations

from collections.abc import Callable

from shortlist.base.wording.phrases import Advised, Remedy, Templates, counted, some_systems
from shortlist.base.wording.table_warnings import dependence_found

_USE_SEED = "Draw from `rng`, or take a `seed` argument and seed the generator with that."
_FROM_REPLICATION = (
    "The model takes its random numbers from `replication` alone, so the job's seed does nothing and systems may "
    "share their numbers{}. Use `seed` in its place, and `crn` if the systems are meant to share numbers."
)
_ALIKE = (
    "Given the same random numbers, all the systems tried gave the very same {}. Check that the parameters reach the "
    "model: a setting copied at import, a default argument or a cache may hide them."
)


def _finding(text: str) -> Callable[[str, str], str]:
    return lambda detail, output: text.format(f" of {output!r}" if output else detail)


_TWO_VALUES = "The model gave two values for one replication, so the guarantee does not hold. "
_IF_SOUND = " If its runs are independent all the same, set `reproducible` to false."
_FINDINGS = {
    "unrepeatable": "The model gave two values{} for one replication, so the guarantee does not hold. Either it keeps "
    "state between calls (a list, total or setting outside the function: reset it at the start of each), or it draws "
    "from a generator that Shortlist cannot seed (one made at import, or seeded by the clock or by nothing: draw from "
    f"`rng`, or take a `seed` argument and use that).{_IF_SOUND}",
    "unrepeatable_state": _TWO_VALUES + "It keeps state between calls, and its value depends on that. What changed: "
    "{}. Reset it at the start of each replication, and cache nothing that is random.",
    "unrepeatable_leak": _TWO_VALUES + "It keeps state between calls, which is the likely cause. What changed: {}. "
    "Reset it at the start of each replication. Otherwise the model draws from a generator that Shortlist cannot seed."
    + _IF_SOUND,
    "unrepeatable_generator": _TWO_VALUES + "It draws from {}, a generator made outside the replication, which "
    f"Shortlist cannot seed. {_USE_SEED}{_IF_SOUND}",
    "unrepeatable_unseeded": _TWO_VALUES
    + "It makes a generator with no seed{}, which Shortlist cannot seed. "
    + _USE_SEED
    + _IF_SOUND,
    "unrepeatable_set": _TWO_VALUES + "The likely cause is the order of a set, which for objects and text changes "
    "from run to run: loop over a list, a dict or sorted(...) instead. Otherwise it keeps state between calls, or "
    f"draws from a generator that Shortlist cannot seed.{_IF_SOUND}",
    "unrepeatable_edit": "The model edits {!r} in place, and some replications saw it so, so the guarantee does not "
    "hold. Work on a copy of it.",
    "string_hash": "The model's value depends on hash() of some text ({}), which differs from one Python process to "
    "the next. The guarantee holds, but the same seed may give another answer. Use zlib.crc32(text.encode()), or "
    "named `streams`.",
    "unrepeatable_program": "The program gave two values{} for one system and seed, so the guarantee does not hold. "
    "Seed every generator in it with the seed that it is given ({{seed}}, SHORTLIST_SEED or stdin), and let it keep "
    f"no state between replications, in memory or in files.{_IF_SOUND}",
    "unseeded": f"The model draws from a generator that it makes with no seed{{}}, so a rerun may differ. {_USE_SEED}",
    "fixed_global_seed": "The model fixes its own seed (that of {}), so every replication gets the same random "
    "numbers from it and the guarantee does not hold. Remove the fixed seed, or take a `seed` argument and use that "
    "(salabim's Environment does so unless it is given random_seed=seed).",
    "fixed_seed": "The model fixes its own seed in a generator that it makes{}, so every replication gets the same "
    f"random numbers and the guarantee does not hold. {_USE_SEED}",
    "partly_fixed_seed": "The model draws from a generator that has the same seed in every replication{}. That is "
    "sound only if it fixes something meant to stay the same, such as a layout: then make that once, outside the "
    "replication. Otherwise the standard errors are too small; draw those numbers from `rng`, or seed them with "
    "`seed`.",
    "seed_by_system": "The model draws from a generator whose seed is the same in every replication, but differs from "
    "system to system{}. Each system keeps its own luck for good, so the guarantee does not hold. Draw those numbers "
    "from `rng`, or seed them with `seed`. If they are part of the design, such as a layout, make them once, outside "
    "the replication.",
    "outcomes_redrawn": "Runs that timed out or said that they had failed were drawn again, so the means leave such "
    "runs out and the guarantee does not hold. Raise `timeout`, or have the model return a value for them.",
    "closing_not_made": "The job was stopped before a few replications could be repeated, to show that none depends on "
    "those before it. Continue the job to have that checked.",
    "ignored_seed": "The model's output did not change with its seed. Unless it is deterministic or turns on a rare "
    "event, it ignores the seed: pass {} on to every generator in it.",
    "replication_as_seed": _FROM_REPLICATION,
    "replication_as_common_seed": "The model takes its random numbers from `replication` alone, so the job's seed "
    "does nothing and a second run repeats the first. Use `seed` in its place.",
    "shared_numbers": _FROM_REPLICATION.format(
        ". This procedure needs independent systems, so the guarantee does not hold"
    ),
    "same_systems": _ALIKE.format("values"),
    "same_outputs": _ALIKE.format("values, but for what the objective's formula adds"),
}

_OTHERS: Templates = {
    "unchecked": Advised(
        "The model could not be checked, because the extra replications crashed or hung their worker.",
        (Remedy("run them in the foreground with `shortlist check`", "look for the cause in what the model printed"),),
    ),
    "unused_parameter": lambda names: f"The model takes no argument named {', '.join(names)}, so that had no effect.",
    "not_concurrent": lambda generators: (
        f"The model draws from {' and '.join(generators)}, which calls in flight would share, so it ran one call at a "
        "time. Draw from `rng` instead, or set `reproducible` to false."
    ),
    "runs_marked_failed": lambda output, count, names: (
        f"The output {output!r} marks runs of {some_systems(count, names)} as failed, and their values are in the "
        "means. Raise an error for a run that fails. If that output is an outcome to measure, use it in the objective "
        "or a limit, or give it another name."
    ),
    "taken_for_outcome": lambda output: (
        f"The output {output!r} was taken for something that the model simulates, so all runs count. If it marks a run "
        "whose values are no good, raise an error for that run."
    ),
    "dependent_runs": lambda kind, system, size: (
        f"The runs do not look independent: {dependence_found(kind, system, size)}. The model may keep state between "
        "runs, drift over time or return stored answers, and then the confidence is overstated."
    ),
    "retried": lambda count: f"Failed replications were tried again, {counted(count, 'time')} in all.",
    "model_may_have_changed": "The model's code could not be compared with that of its earlier replications, which "
    "were used all the same. If you have edited it since, start afresh.",
    # Each follows "No guarantee: ".
    "model_gave_two_values": "the model gave two values for one replication",
    "program_gave_two_values": "the program gave two values for one seed",
    "model_edits_parameters": "the model edits its parameters in place",
    "runs_not_independent": "the runs are not independent",
    "failed_runs_counted": "runs that are marked as failed are in the means",
    "runs_were_drawn_again": "runs that timed out or failed were drawn again, which biases the means",
    "jumps_not_allowed_for": "the output makes rare jumps, which this procedure does not allow for",
    "model_fixes_seed": "the model fixes its own seed",
    "systems_not_independent": "the model seeds itself from the replication number, and this procedure needs "
    "independent systems",
    # Each follows "This assumes that ".
    "unseeded_is_harmless": "the generator that has no seed does not affect the output",
    "fixed_seed_is_meant": "the model's constant seed only fixes something that is meant to be the same in every "
    "replication",
    "model_is_sound": "the model draws its randomness from Shortlist and keeps no state, which could not be checked",
    "runs_leave_nothing_behind": "no run depends on those before it",
    "failures_are_by_chance": "whether a run fails has nothing to do with its outcome",
    "independent_runs": "the runs are independent",
    "seed_is_used": "the model does not ignore its seed",
    "systems_move_together": "systems that share random numbers tend to rise and fall together",
    "systems_are_alike": "the systems really behave alike, and their parameters are not being lost on the way to the "
    "model",
}

TEMPLATES: Templates = {**{code: _finding(text) for code, text in _FINDINGS.items()}, **_OTHERS}
