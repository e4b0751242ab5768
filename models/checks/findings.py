"""What the checks can find, and what each finding does to a guarantee. The words are in `wording.model_faults`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from shortlist.base.wording import Message

STATE_CHANGED = "state_changed"  # no fault in itself, and never shown. It is the likely cause of two values.
REDRAWN = "outcomes_redrawn"

# By kind of finding: the code of the reason that it voids the guarantee, or of the assumption that it leaves it on.
REASONS = {
    "unrepeatable": "model_gave_two_values",
    "unrepeatable_state": "model_gave_two_values",
    "unrepeatable_generator": "model_gave_two_values",
    "unrepeatable_unseeded": "model_gave_two_values",
    "unrepeatable_leak": "model_gave_two_values",
    "unrepeatable_set": "model_gave_two_values",
    "unrepeatable_edit": "model_edits_parameters",
    "unrepeatable_program": "program_gave_two_values",
    "fixed_global_seed": "model_fixes_seed",
    "fixed_seed": "model_fixes_seed",
    "seed_by_system": "model_fixes_seed",
    REDRAWN: "runs_were_drawn_again",
    "shared_numbers": "systems_not_independent",
}
CONDITIONS = {
    "unchecked": "model_is_sound",
    "closing_not_made": "runs_leave_nothing_behind",
    "unseeded": "unseeded_is_harmless",
    "partly_fixed_seed": "fixed_seed_is_meant",
    "ignored_seed": "seed_is_used",
    "replication_as_seed": "systems_move_together",
    "same_systems": "systems_are_alike",
    "same_outputs": "systems_are_alike",
}


class Finding(NamedTuple):
    """`kind` is the code of its warning. `output` is set when just that output, not the objective, is hit."""

    kind: str
    detail: str = ""
    output: str = ""

    @property
    def is_unrepeatable(self) -> bool:
        return self.kind.startswith("unrepeatable")

    @property
    def text(self) -> Message:
        return Message(self.kind, detail=self.detail, output=self.output)

    @property
    def reason(self) -> Message | None:
        return Message(REASONS[self.kind]) if self.kind in REASONS else None

    @property
    def condition(self) -> Message | None:
        return Message(CONDITIONS[self.kind]) if self.kind in CONDITIONS else None


def to_show(findings: Iterable[Finding]) -> list[Finding]:
    """In order, with one cause for each output that does not repeat: the most definite that any worker found."""
    found = sorted(findings)
    states = [each._replace(kind="unrepeatable_leak") for each in found if each.kind == STATE_CHANGED]
    causes = [each for each in found if each.is_unrepeatable and not each.output]
    vague = not any(each.detail for each in causes) and all(each.kind == "unrepeatable" for each in causes)
    cause = states[-1:] if causes and vague and states else sorted(causes, key=lambda each: bool(each.detail))[-1:]
    return cause + [each for each in found if each.kind != STATE_CHANGED and each not in causes]
