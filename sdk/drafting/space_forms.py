"""From the Python forms of a search's space to its JSON."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass

from shortlist.base.errors import InputError
from shortlist.drafting.system_forms import axis
from shortlist.engine.job.objects import label, scalar
from shortlist.models.spaces.decisions import Real, is_interval
from shortlist.models.spaces.designs import identity
from shortlist.models.spaces.space import FIELD, Design
from shortlist.models.systems import is_json

Objects = dict[str, dict[str, object]]
"""By decision, the Python object that each label stands for."""


@dataclass
class OnObjects:
    """A user's `where`, which is given the objects that a design's labels stand for."""

    where: Callable[[Design], object]
    objects: Objects

    def __call__(self, design: Design) -> object:
        own = {name: known.get(identity(design[name]), design[name]) for name, known in self.objects.items()}
        return self.where(design | own)


def as_space(decisions: object) -> tuple[dict[str, object], Objects]:
    if not isinstance(decisions, Mapping):
        raise InputError(FIELD, "must be a dict of decisions, such as {'nurses': range(2, 20), 'share': (0.0, 0.6)}")
    space, objects = dict[str, object](), Objects()
    for name, given in ((str(name), given) for name, given in decisions.items()):
        if isinstance(given, range):
            if not given:
                raise InputError(f"{FIELD}.{name}", f"{given!r} is empty")
            given = Real(min(given[0], given[-1]), max(given[0], given[-1]), step=abs(given.step))
        elif is_interval(given):
            given = Real(*given)
        if isinstance(given, Real):
            space[name] = {key: scalar(it) for key, it in asdict(given).items() if it is not None and it is not False}
        elif isinstance(given, Mapping):
            space[name] = label(given)
        elif isinstance(given, str | bytes) or not isinstance(given, Iterable):
            forms = "a range, a (low, high) tuple, a shortlist.Real or a list"
            raise InputError(f"{FIELD}.{name}", f"must be {forms} (got {given!r:.60})")
        else:
            values = axis(name, given)
            space[name] = labels = list(map(label, values))
            if own := {identity(text): it for text, it in zip(labels, values, strict=True) if not is_json(it)}:
                objects[name] = own
                if any(own.get(identity(text), it) is not it for text, it in zip(labels, values, strict=True)):
                    raise InputError(f"{FIELD}.{name}", "two of its objects print alike: give names, and look them up")
    return space, objects


def as_designs(start: object) -> object:
    """One design or several, as dicts, rows of a DataFrame or a whole one."""
    if hasattr(start, "columns") and hasattr(start, "to_dict"):
        start = start.to_dict("records")
    if hasattr(start, "items"):
        start = [start]
    if isinstance(start, str) or not isinstance(start, Iterable):
        return start
    return [label(dict(each.items())) if hasattr(each, "items") else each for each in start]
