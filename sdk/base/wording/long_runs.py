"""What is said of long-run means, of runs that are too short for them, and of series."""

from __future__ import annotations

from shortlist.base.wording.phrases import Advised, Remedy, Templates, some_systems

SHOWN = {
    "memory": "a run still remembers its start",
    "drift": "the mean is still drifting at the end",
    "cut": "the start still shows after the cut",
    "few": "there are too few periods to test",
}


def _too_short(kind: str, output: str, count: int, names: list[str], had: int, had_cut: int, **_: object) -> str:
    return (
        f"Runs of {had:,} periods, with {had_cut:,} cut, do not give the long-run mean of {output}: {SHOWN[kind]}, in "
        f"{some_systems(count, names)}. The figures describe runs of this length, and more runs would not change that."
    )


def _never_settles(system: str, output: str, length: int, first: float, last: float, drifts: bool) -> str:
    if drifts:
        return (
            f"The system ({system}) has no long-run mean in sight: over runs of {length:,} periods, {output} went from "
            f"about {first:.4g} to {last:.4g} and was not slowing. Is more arriving than can be served, or does the "
            "model yield a running total in place of each period's own? If runs really end, set warmup=0 and a length."
        )
    return (
        f"The system ({system}) had not forgotten its start in runs of {length:,} periods, which is the limit. Make "
        f"each period longer, or set warmup=0 and a length to compare {output} over runs of that length."
    )


TEMPLATES: Templates = {
    "of_the_long_run": lambda length: (
        f"The means are long-run means, as far as {f'runs of {length:,} periods' if length else 'the runs'} can show."
    ),
    "leaves_out_unsettled": lambda count, names: f"This leaves out {some_systems(count, names)} that never settled.",
    "not_settled": "the runs are too short to show the long-run means",
    "runs_too_short": Advised(
        _too_short,
        (
            Remedy(
                "run at least {length:,} periods and cut {cut:,} (length={length}, warmup={cut})",
                "run at least {length:,} periods and cut {cut:,}",
            ),
            Remedy("set warmup=0 if runs really start afresh", "set the warm-up to 0 if runs really start afresh"),
        ),
    ),
    "never_settles": _never_settles,
    "never_settled": lambda count, names, length: (
        f"{some_systems(count, names)} never settled, and so had no long-run mean to compare: still drifting after "
        f"{length:,} periods. Is more arriving than can be served?"
    ),
    "unsettled_and_behind": lambda count, names: (
        f"{some_systems(count, names)} had not settled by the end of a run. Already behind and not improving, "
        f"{'it was' if count == 1 else 'they were'} set aside: the long run may be worse than the mean shown."
    ),
    "baseline_unsettled": "The baseline had not settled after {length:,} periods, and may never. Its figures, "
    "and the gain on it, are those of runs of that length.",
    "worlds_keep_the_length": "The uncertain inputs were tried in runs of the length that suits the inputs as "
    "given. Where they load the system more, its long run may be worse than shown.",
    "periods_without_value": "Some periods had no value of {output}, and were left out of its mean. Every other period "
    "counts the same, however few it served. For the mean over customers, yield a total and a count, and use "
    "mean(total) / mean(count).",
    "series_drawn": lambda outputs: (
        f"The model also returns a series: {', '.join(outputs)}. The report draws the leaders' means by period."
    ),
}
