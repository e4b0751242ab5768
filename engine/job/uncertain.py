"""What a job with uncertain inputs settles before it runs: its checks, and what the worlds may cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

from shortlist.base.errors import InputError, unknown
from shortlist.engine.job.schemas import JobSpec
from shortlist.models import builtin
from shortlist.models.adapters.signature import ROLES
from shortlist.models.names import match
from shortlist.models.systems import SystemTable
from shortlist.models.uncertain.worlds import AS_GIVEN, MOST_WORLDS, Worlds

SIMULATION = "simulation"  # beside the inputs' names, in the shares of the doubt
USUAL_WORLDS = 200
RUNS_A_WORLD, RUNS_A_SYSTEM = 30, 2.5  # in each world: in all, or for each system if that is more
MOST_RIVALS, MOST_COMPARED = 24, 100  # systems that run in every world
SCOUTED_WORLDS, MOST_SCOUTED = 16, 300  # of a larger field, so many systems run once in so many far worlds
BUDGET_SHARE, MOST_SHARE = 1 / 3, 0.6


@dataclass(frozen=True)
class Allowance:
    """The size of the stage, for `k` systems of which it must run `needed`."""

    k: int
    needed: int
    alpha: float

    @property
    def worlds(self) -> int:
        return max(USUAL_WORLDS, 2 * self.fewest_worlds)

    @property
    def fewest_worlds(self) -> int:
        """So many have one beyond each end of an interval."""
        return math.ceil(2 / self.alpha)

    @property
    def systems(self) -> int:
        return max(min(self.k, MOST_RIVALS), self.needed)

    @property
    def scouting(self) -> int:
        return SCOUTED_WORLDS * min(self.k, MOST_SCOUTED) * (self.k > self.systems)

    @property
    def least(self) -> int:
        """The replications without which it cannot run."""
        return 2 * self.fewest_worlds * self.needed

    @property
    def usual(self) -> tuple[int, int]:
        """The fewest and the most replications that it takes without a budget."""
        most = self.worlds * max(RUNS_A_WORLD, math.ceil(RUNS_A_SYSTEM * self.systems))
        return self.worlds * (self.systems + 1) + self.scouting, most + self.scouting

    def reserved(self, budget: int | None) -> int:
        """Return the replications that the earlier stages must leave."""
        return self.usual[1] if budget is None else min(self.usual[1], max(int(BUDGET_SHARE * budget), self.least))


def check_uncertain(spec: JobSpec, table: SystemTable, allowance: Allowance, worlds: Worlds) -> None:
    """Refuse uncertain inputs that make no sense, or that go with what they cannot."""
    _check_names(spec, table)
    parameters, budget = spec.procedure.parameters, spec.budget.replications
    if spec.model.external:
        raise InputError("uncertain", "needs a model that Shortlist can call, so it does not go with a job in rounds")
    if spec.procedure.objectives:
        raise InputError("uncertain", "does not go with a trade-off: make all its objectives but one into limits")
    if any(each.quantile for each in spec.statistics.values()) or parameters.get("statistic") == "quantile":
        advice = 'ask about a chance instead, such as that of "wait > 20"'
        raise InputError("uncertain", f"does not go with a quantile, which a few runs a world cannot show: {advice}")
    if parameters.get("statistic") == "probability":
        raise InputError("uncertain", 'does not go with that statistic: write the objective as, say, "wait > 20"')
    if allowance.worlds > MOST_WORLDS:
        raise InputError("procedure.alpha", f"must be at least {4 / MOST_WORLDS:g} with uncertain inputs")
    if allowance.needed > MOST_COMPARED:
        raise InputError("systems", f"{allowance.k:,} is over the limit of {MOST_COMPARED} to compare in many worlds")
    if budget is not None and allowance.least > MOST_SHARE * budget:
        least = math.ceil(allowance.least / MOST_SHARE)
        raise InputError("budget.replications", f"{budget:,} is too small: uncertain inputs need at least {least:,}")
    if spec.model.name is not None:
        _check_built_in(spec, worlds)


def _check_names(spec: JobSpec, table: SystemTable) -> None:
    for name in spec.uncertain:
        field = f"uncertain.{name}"
        if name in ROLES or name == SIMULATION:
            raise InputError(field, "is a name that Shortlist uses itself; rename the input")
        if name in table.data or match(name, table.parameters):
            raise InputError(field, "is also a decision. You choose a decision, but not an input: take it out of one")
        if name in spec.model.params:
            raise InputError(field, "is also among the model's params, which are fixed: take it out of one")


def _check_built_in(spec: JobSpec, worlds: Worlds) -> None:
    name, params = spec.model.name or "", spec.model.params
    fixed = builtin.create(name, params)
    for each, value in worlds.values(AS_GIVEN).items():
        field = f"uncertain.{each}"
        if each not in (known := fixed.Parameters.model_fields):
            raise InputError(field, unknown(f"parameter of {name}", each, known))
        try:
            model = builtin.create(name, params | {each: value})
        except InputError as error:
            advice = "cannot be observations" if each in worlds.observed else error.message
            raise InputError(field, f"as a parameter of {name}, it {advice}") from None
        other = builtin.create(name, params | {each: worlds.inputs[each].value(0)})
        if len({it.systems().digest() for it in (fixed, model, other)}) > 1:
            raise InputError(field, f"sets the systems of {name}, so it cannot be uncertain")
