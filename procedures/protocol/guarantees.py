"""What a result may claim, as fields. Its sentence is made from them by `shortlist.base.wording`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from shortlist.base.wording import Coded, Figure, Message, claims
from shortlist.base.wording.phrases import amount as amount
from shortlist.base.wording.phrases import percent as percent

Kind = Literal[
    "pcs",
    "pgs",
    "setwise_pgs",
    "systemwise_pgs",
    "efer",
    "pgi",
    "posterior_pgs",
    "top_pgs",
    "constrained_pgs",
    "constrained_pgi",
    "pareto",
    "pareto_pgi",
    "comparison",
    "none",
]
Basis = Literal["exact", "asymptotic", "empirical", "none"]
Scope = Literal["all", "not_excluded", "finalists"]
"""The systems that a claim compares: all of the job's, those that did not fail, or the finalists of a search."""

USUAL_PROMISES = {
    "pcs": "selected_is_good",
    "pgs": "selected_is_good",
    "posterior_pgs": "selected_is_good",
    "pgi": "a_good_one_kept",
    "setwise_pgs": "all_good_kept",
    "systemwise_pgs": "each_good_kept",
    "efer": "share_of_good_kept",
}


class GuaranteeJson(TypedDict):
    """`statement` is made from the rest. Older stored results have only the first six keys."""

    kind: Kind
    level: float | None
    delta: float | None
    basis: Basis
    statement: str
    needs_lead: bool
    scope: NotRequired[Scope]
    assumptions: NotRequired[list[str]]
    assumption_codes: NotRequired[list[Coded]]
    promise: NotRequired[Coded]
    caveat: NotRequired[Coded | None]
    qualifiers: NotRequired[list[Coded]]


class _Derived(str):
    """A statement that was made from a guarantee's fields, and so is made again when one of them is replaced."""


@dataclass(frozen=True)
class Guarantee:
    """Make one with `claim`, `promised` or `no_claim`, or give a `statement` in words of your own.

    `needs_lead` marks a claim that holds only if the best system leads every other by `delta`. `promise` is what holds
    at the `level`, or the reason that nothing does. `caveat` says more of the `basis` than its name does.
    `qualifiers` are further sentences, such as one that explains the `scope`.
    """

    kind: Kind
    level: float | None
    delta: float | None
    basis: Basis
    statement: str = ""
    needs_lead: bool = False
    scope: Scope = "all"
    assumptions: tuple[str, ...] = ()
    promise: Message | None = None
    caveat: Message | None = None
    qualifiers: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        promise = self.promise
        if promise is None or (self.statement and not isinstance(self.statement, _Derived)):
            promise = Message.of(self.statement)
        if promise.code == "other":
            first = claims.own_statement(promise, self.caveat)
        elif promise.code == "own_sentence":
            first = claims.with_basis(str(promise.figures["text"]), self.basis, self.caveat)
        else:
            first = claims.with_basis(
                claims.opening(self.kind, self.level, promise, self.scope), self.basis, self.caveat
            )
        object.__setattr__(self, "promise", promise)
        object.__setattr__(self, "statement", _Derived(claims.statement(first, self.assumptions, self.qualifiers)))

    @property
    def condition(self) -> str | None:
        """The assumptions as one clause, if there are any."""
        own = self.statement.partition(" This assumes that ")[2].removesuffix(".")
        return ", and that ".join(self.assumptions) or own or None

    def as_json(self) -> GuaranteeJson:
        return {
            "kind": self.kind,
            "level": self.level,
            "delta": self.delta,
            "basis": self.basis,
            "statement": str(self.statement),
            "needs_lead": self.needs_lead,
            "scope": self.scope,
            "assumptions": list(map(str, self.assumptions)),
            "assumption_codes": [Message.of(each).coded() for each in self.assumptions],
            "promise": Message.of(self.promise or self.statement).coded(),
            "caveat": self.caveat.coded() if self.caveat else None,
            "qualifiers": [Message.of(each).coded() for each in self.qualifiers],
        }


def sentence(text: str, basis: Basis) -> str:
    """A statement in a procedure's own words, which ends on the usual words for its basis."""
    return Message("own_sentence", text=text, basis=basis)


def goal_of(sign: float) -> str:
    return "max" if sign > 0 else "min"


def promised(kind: Kind, level: float, delta: float | None, basis: Basis, promise: Message) -> Guarantee:
    return Guarantee(kind, level, delta, basis, promise=promise)


def claim(
    kind: Kind,
    level: float,
    delta: float,
    basis: Basis,
    sign: float,
    *,
    needs_lead: bool = False,
    measure: str = "true mean",
) -> Guarantee:
    """The usual claim of a kind. `sign` is +1 when the user maximises and -1 when they minimise."""
    needs_lead = needs_lead or kind == "pcs"
    figures: dict[str, Figure] = {"goal": goal_of(sign), "delta": delta, "needs_lead": needs_lead, "measure": measure}
    return Guarantee(kind, level, delta, basis, needs_lead=needs_lead, promise=Message(USUAL_PROMISES[kind], **figures))


def no_claim(reason: str) -> Guarantee:
    promise = reason if isinstance(reason, Message) else Message("own_reason", text=reason)
    return Guarantee("none", None, None, "none", promise=promise)


def on_basis(guarantee: Guarantee, basis: Basis, caveat: Message | None = None) -> Guarantee:
    return replace(guarantee, basis=basis, caveat=caveat)


def provided(guarantee: Guarantee, *assumptions: str | None) -> Guarantee:
    """The claim under further assumptions."""
    joined = tuple(dict.fromkeys([*guarantee.assumptions, *filter(None, assumptions)]))
    return guarantee if guarantee.kind == "none" else replace(guarantee, assumptions=joined)


def qualified(guarantee: Guarantee, qualifier: Message, scope: Scope | None = None) -> Guarantee:
    """The claim with a further sentence, which may narrow its scope. Nothing is added where nothing is claimed."""
    if guarantee.kind == "none":
        return guarantee
    return replace(guarantee, scope=scope or guarantee.scope, qualifiers=(*guarantee.qualifiers, qualifier))
