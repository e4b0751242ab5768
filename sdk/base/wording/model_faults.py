"""What the checks of a model can find, and the reason or assumption that each adds to a guarantee."""

from __future__ import annotations

from collections.abc import Callable

from shortlist.base.wording.phrases import Advised, Remedy, Templates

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


_FINDINGS = {
    "unrepeatable": "The model gave two values{} for one replication, so the guarantee does not hold. Either it keeps "
    "state between calls (a list, total or setting outside the function: reset it at the start of each), or it draws "
    "from a generator that Shortlist cannot seed (one made at import, or seeded by the clock or by nothing: draw from "
    "`rng`, or take a `seed` argument and use that).",
    "unrepeatable_program": "The program gave two values{} for one system and seed, so the guarantee does not hold. "
    "Seed every generator in it with the seed that it is given ({{seed}}, SHORTLIST_SEED or stdin), and let it keep "
    "no state between replications, in memory or in files.",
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
    # Each follows "No guarantee: ".
    "model_gave_two_values": "the model gave two values for one replication",
    "program_gave_two_values": "the program gave two values for one seed",
    "model_fixes_seed": "the model fixes its own seed",
    "systems_not_independent": "the model seeds itself from the replication number, and this procedure needs "
    "independent systems",
    # Each follows "This assumes that ".
    "unseeded_is_harmless": "the generator that has no seed does not affect the output",
    "fixed_seed_is_meant": "the model's constant seed only fixes something that is meant to be the same in every "
    "replication",
    "seed_is_used": "the model does not ignore its seed",
    "systems_move_together": "systems that share random numbers tend to rise and fall together",
    "systems_are_alike": "the systems really behave alike, and their parameters are not being lost on the way to the "
    "model",
}

TEMPLATES: Templates = {**{code: _finding(text) for code, text in _FINDINGS.items()}, **_OTHERS}
