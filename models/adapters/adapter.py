"""What the adapters of a user's code share, and the checks need of them."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from shortlist.base.errors import JobError
from shortlist.models.adapters.global_random import GlobalRandom
from shortlist.models.adapters.outputs import Outputs
from shortlist.models.adapters.signature import innermost, plan_call
from shortlist.models.adapters.waiting import patience, pause
from shortlist.models.checks.findings import REDRAWN, Finding
from shortlist.models.given import Given
from shortlist.models.interface import BadOutcome, Model, Outcome, Setting, WrongOutput
from shortlist.models.periods.reading import Periods
from shortlist.models.streams import Ints, unpack

Bind = Callable[[Mapping[str, Any]], Callable[..., Any]]


class Adapter(Model):
    """`shared` is None for a function that is known to leave the global generators alone.

    `bind` makes the function from the model's `params`, so that it can be made again from copies of them.
    """

    is_program = False
    keeps_time = False
    """Whether the function keeps to the time-out itself."""

    def __init__(
        self, bind: Bind, params: Mapping[str, object], setting: Setting, shared: GlobalRandom | None = None
    ) -> None:
        self.bind, self.params, self.setting, self.shared = bind, params, setting, shared
        self.function = bind(params)
        self.call = plan_call(self.function, setting.table)
        self.roles = self.call.roles
        self.outputs = Outputs(setting.objective, setting.labelled or setting.table, setting.watched)
        self.periods = setting.periods and Periods(setting, self.call.warnings, self.vectorized)
        self.given = Given(params, setting.table)
        self.retries: list[int] = []  # the keys of the batch under way, once for each retry
        self.redrew = False  # whether a run was tried again after a failure that goes with its outcome

    @property
    def timeout(self) -> float | None:
        """The longest that a replication may take, with its retries."""
        return patience(self.setting.timeout, self.setting.retries)

    def run(self, keys: Ints, *, halt: bool, streams: Ints | None = None) -> Outcome:
        """With `streams`, each replication gets the random numbers of that key in place of its own."""
        self.retries, streams = [], keys if streams is None else streams
        outcome = self._run(keys, halt, streams)
        while not self.setting.foreground and self.given.were_edited():
            self._copy_what_is_edited()
            outcome = self._run(keys, halt, streams)
        outcome.warnings, outcome.retries = list(self.call.warnings), len(self.retries)
        return outcome.flag_non_finite(keys)

    def _run(self, keys: Ints, halt: bool, streams: Ints) -> Outcome:
        raise NotImplementedError

    @property
    def whole_run(self) -> Callable[..., Any]:
        """The function, with the reading of any periods that it gives."""
        return self.periods.around(self.function) if self.periods else self.function

    def with_params(self, params: Mapping[str, object]) -> Model | None:
        if not params.keys() <= self.params.keys():
            return None
        twin = copy.copy(self)
        twin.params, twin.given = {**self.params, **params}, self.given.of_others(params)
        twin.function = self.bind(twin.params)
        if twin.given.edited:
            twin._copy_what_is_edited()
        return twin

    def _copy_what_is_edited(self) -> None:
        if not self.given.edited.isdisjoint(self.params):
            self.function = lambda *values, **named: self.bind(self.given.copied(self.params))(*values, **named)

    def tries_again(self, key: int, error: BaseException, tries: int) -> bool:
        """Whether a replication that has failed so many times gets another try, which it waits for."""
        if tries > self.setting.retries or isinstance(error, WrongOutput | JobError):
            return False
        self.retries.append(key)
        kinds = [kind.__name__.casefold() for kind in type(error).__mro__]
        timed_out = any("timeout" in kind for kind in kinds) and not any("connect" in kind for kind in kinds)
        self.redrew |= timed_out or isinstance(error, BadOutcome)
        time.sleep(pause(tries - 1, key % 1000 + unpack(key)[0]))
        return True

    def check(self, systems: Sequence[int] | None = None) -> list[Finding]:
        """Report on a model that is not reproducible, whose retry is a new draw. `Checked` does so for the others."""
        return [Finding(REDRAWN)] * self.redrew

    def has_drawn(self, place: int = 0) -> bool:
        """Whether a replication of the latest batch used `rng` or `streams`. Only of one that ran alone in its lane."""
        raise NotImplementedError

    def namespaces(self) -> list[dict[str, object]]:
        """The function's globals, if it has any."""
        found = getattr(innermost(self.bind(self.params)), "__globals__", None)
        return [] if found is None else [found]
