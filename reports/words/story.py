"""A result as it is told: the decision, the facts behind it, a few small tables, and how to read them."""

from __future__ import annotations

from dataclasses import dataclass

from shortlist.reports.words.question import Table

USUAL_ROWS = 10
EXACT = "Guarantee"  # the fact that the summary says plainly, and that may therefore wait among the details

Fact = tuple[str, str]


@dataclass
class Story:
    """`summary` is the answer in a sentence, or in a few lines, and `condition` what that rests on.

    `heading` says what kind of answer `decision` is, such as "Selected".
    `notes` bear on this result, and `caveats` on most. `shortfall` says in a word or two why this is less than the
    answer that was asked for, if it is. A `region` is an answer that a picture shows best.
    """

    summary: str
    condition: str
    heading: str
    decision: str
    facts: list[Fact]
    tables: list[Table]
    notes: list[str]
    warnings: list[str]
    caveats: list[str]
    shortfall: str | None
    region: bool

    def lines(self) -> list[Fact]:
        """List all but the tables and the caveats."""
        warnings, notes = [("Warning", text) for text in self.warnings], [("Note", text) for text in self.notes]
        opening = [*(("Answer", line) for line in self.summary.split("\n")), ("Condition", self.condition)]
        return [*opening, *warnings, (self.heading, self.decision), *self.facts, *notes]

    def plain_facts(self) -> list[Fact]:
        """List the facts but for the exact guarantee, which `details` has."""
        return [fact for fact in self.facts if fact[0] != EXACT]

    def details(self) -> list[str]:
        return [dict(self.facts)[EXACT], *self.caveats]
