"""What a job in rounds says of where it stands."""

from __future__ import annotations

from collections.abc import Sequence

from shortlist.base.wording.phrases import Advised, Templates, counted


def _span(ends: Sequence[int], noun: str) -> str:
    low, high = (int(float(f"{end:.2g}")) if ends[0] != ends[1] else end for end in ends)
    return counted(high, noun) if low == high else f"{low:,} to {counted(high, noun)}"


def _round_owed(
    number: int, runs: int, systems: int, rounds_left: list[int] | None, runs_left: list[int] | None
) -> str:
    owed = f"Round {number} needs {counted(runs, 'run')} of {counted(systems, 'system')}."
    if not (rounds_left and runs_left):
        return f"{owed} No end is in sight, so give the job a budget or a larger delta."
    return (
        f"{owed} Counting this one, expect {_span(rounds_left, 'round')} and {_span(runs_left, 'run')} before the end."
    )


def _upload_taken(new: int, known: int, changed: int, failed: int, blank: int, owed: int) -> str:
    others = {"known already": known, "changed": changed, "failed": failed, "left blank": blank}
    parts = [counted(new, "new run"), *(f"{count:,} {what}" for what, count in others.items() if count)]
    return f"{', '.join(parts)}; {f'{owed:,}' if owed else 'none'} still owed."


def _so_far(told: int, used: int) -> str:
    ahead = f" The answer so far uses {used:,}; the others were made ahead of need." * (used < told)
    return f"{counted(told, 'run')} so far.{ahead} Ask for the next round."


def _done(told: int, rounds: int, used: int) -> str:
    unused = f" The answer uses {used:,}; the others turned out not to be needed." * (used < told)
    return f"Done, after {counted(told, 'run')} in {counted(rounds, 'round')}.{unused}"


TEMPLATES: Templates = {
    "upload_taken": _upload_taken,
    "round_owed": _round_owed,
    "round_due": _so_far,
    "rounds_done": _done,
    "go_on_in_rounds": Advised(
        "Several systems are left. To narrow them to one with far fewer runs, start a job in rounds (shortlist.Rounds, "
        "or `shortlist ask`), and tell it these runs first.",
        plain="Several systems are left. To narrow them to one with far fewer runs, start a new job with “Your own "
        "simulator”, and send it these runs first.",
    ),
    "rounds_unfinished": "The rounds are not finished. This is the answer so far, with the guarantee that holds now.",
}
