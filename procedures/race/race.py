"""The race, which is the default procedure: its checks, and the choice among its forms."""

from __future__ import annotations

from typing import Any

from shortlist.base.errors import InputError
from shortlist.procedures.measures.measure import OBJECTIVE
from shortlist.procedures.protocol.procedure import Problem, Procedure, check_memory, check_range
from shortlist.procedures.protocol.state import OutdatedState
from shortlist.procedures.race.by_bounds import RaceByBounds
from shortlist.procedures.race.pairwise import PairwiseRace
from shortlist.procedures.race.parameters import AnyRace
from shortlist.procedures.race.reference import PairedRace
from shortlist.procedures.race.separate import SeparateRace
from shortlist.procedures.race.trial import TrialRace, form_for


class Race(SeparateRace):
    """Select a system within delta of the best, for few replications at any k.

    Variances may be unknown and unequal, with or without CRN. Stopped early, it reports the larger delta that
    its data support, so it takes `delta`, a budget or both. The pairwise form tests each rival against the leader,
    and is used up to 70 systems, or 2,000 if a short trial shows that CRN helps. The separate form bounds each
    system alone, so that only the leader pays for k.
    Both allow for rare jumps once the output has shown one, and with `bounds` assume nothing
    of its distribution. `top`, `stop_at`, `delta=0` and a job's `subject_to` ask other questions of it, which
    gain from CRN as much. An objective or a limit may be a quantile or a ratio of means.
    """

    accepts_limits = accepts_statistics = True

    @classmethod
    def form_for(cls, params: Any, problem: Problem) -> type[AnyRace]:
        if problem.futures:
            from shortlist.procedures.futures.measures import RACES

            return RACES[problem.across]
        k, crn = problem.k, problem.crn
        several = bool(problem.limits) or params.top > 1
        if OBJECTIVE in problem.statistics or (several and (OBJECTIVE in problem.known or k <= params.top)):
            return RaceByBounds
        if k == 1:
            return cls
        # A user's subclass overrides parts of the separate form, so it is given that.
        free = params.form is None and params.paired is None and cls is Race
        if free and crn and TrialRace.is_due(params, problem):
            return TrialRace
        if params.form == "pairwise" or (free and form_for(params, problem, crn) is PairwiseRace):
            return PairwiseRace
        if several:
            return RaceByBounds
        if not crn or params.paired is False:
            return cls
        fits = problem.budget is None or problem.budget >= PairedRace.first_stage(params, problem)
        return PairedRace if fits or params.paired else cls

    @classmethod
    def create(cls, params: Any, problem: Problem) -> Procedure:
        return cls.form_for(params, problem)(params, problem)

    @classmethod
    def from_state(cls, params: Any, problem: Problem, state: dict[str, Any]) -> Procedure:
        """Under the form that saved the state, whichever would be chosen now."""
        if "judged_under" in state:
            raise OutdatedState
        forms: dict[str, type[AnyRace]] = {"paid": PairwiseRace, "reference": PairedRace, "leaders": RaceByBounds}
        forms["trial"] = TrialRace
        form = next((form for mark, form in forms.items() if mark in state), cls)
        form = cls.form_for(params, problem) if problem.futures else form
        procedure = form(params, problem)
        procedure.load(state)
        return procedure

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        form = cls.form_for(params, problem)
        return super().first_stage(params, problem) if form is cls else form.first_stage(params, problem)

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        settled = problem.k == 1 or OBJECTIVE in problem.known
        if params.delta is None and problem.budget is None and not problem.timed and not settled:
            needs = 'delta (the smallest difference that matters, as an amount or as in delta="2%") or a budget'
            raise InputError("procedure.delta", f"race needs {needs}. To see every output instead, use compare")
        if params.paired and not problem.crn:
            raise InputError("procedure.paired", "needs crn")
        if params.form == "pairwise" and params.paired is not None:
            raise InputError("procedure.paired", "applies only to the separate form")
        if params.top > problem.k and params.on_error == "fail":
            raise InputError("procedure.top", f"must be at most the number of systems, {problem.k:,}")
        if params.top > 1 and params.stop_at:
            raise InputError("procedure.stop_at", "does not go with top")
        if (problem.limits or params.top > 1) and params.paired:
            raise InputError("procedure.paired", "does not go with top or subject_to, which the pairwise form pairs")
        if OBJECTIVE in problem.statistics and (params.form == "pairwise" or params.paired or params.bounds):
            name = "bounds" if params.bounds else "paired" if params.paired else "form"
            raise InputError(f"procedure.{name}", "applies only where the objective is a mean")
        if cls.form_for(params, problem) is PairwiseRace:
            check_range(params.delta or None, "delta", 1e50)
            check_memory(params.top * problem.k, "procedure.form", "use the separate form")
            check_memory(cls.first_stage(params, problem), "procedure.form", "use the separate form")
        super().check(params, problem)
