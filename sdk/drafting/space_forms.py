"""From the Python forms of a search's space to its JSON."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.drafting.system_forms import axis
from shortlist.models.labels import label, scalar
from shortlist.models.spaces.decisions import MOST_LISTED, Real, is_interval, is_number
from shortlist.models.spaces.designs import identity
from shortlist.models.spaces.space import FIELD, Design
from shortlist.models.systems import is_json

Objects = dict[str, dict[str, object]]
"""By decision, the Python object that each label stands for."""

SHARES = ((0, 1), (-1, 1))  # written with whole numbers, and yet meant as any number between
SCALES = {"log": True, "log-uniform": True, "loguniform": True, "linear": False, "uniform": False}


@dataclass
class OnObjects:
    """A user's `where`, which is given the objects that a design's labels stand for."""

    where: Callable[[Design], object]
    objects: Objects

    def __call__(self, design: Design) -> object:
        own = {name: known.get(identity(design[name]), design[name]) for name, known in self.objects.items()}
        return self.where(design | own)


def _as_range(given: tuple[Any, ...], field: str) -> Real | None:
    """Read a tuple that stands for a range: (low, high), with a step or a scale as any third item. None for a list."""
    if not is_interval(given[:2]) or len(given) > 3:
        return None
    low, high, *more = map(scalar, given)
    whole = isinstance(low, int) and isinstance(high, int) and (low, high) not in SHARES
    if not more or (isinstance(more[0], str) and more[0] in SCALES):
        return Real(low, high, log=bool(more) and SCALES[more[0]], step=1 if whole else None)
    plausible = is_number(step := more[0]) and low < high and 0 < step <= (high - low) / 2
    if plausible and step < high:
        return Real(low, high, step=step)
    if is_number(step) and not plausible and (low < high < step or low > high > step):
        return None
    forms = f"shortlist.Real({low!r}, {high!r}, step=...) or with log=True for a range, or a list for three choices"
    raise InputError(field, f"{given!r:.60} could be a range or three choices: write {forms}")


def readings(decisions: object) -> list[str]:
    """Say how each tuple was read that could have been meant otherwise."""
    tuples = (
        [(str(name), it) for name, it in decisions.items() if type(it) is tuple]
        if isinstance(decisions, Mapping)
        else []
    )
    ranges = [(name, it, found) for name, it in tuples if (found := _as_range(it, name))]
    return [
        Message(
            "tuple_read",
            name=name,
            low=found.low,
            high=found.high,
            step=found.step,
            given=len(it) == 3 and is_number(scalar(it[2])),
        )
        for name, it, found in ranges
        if found.step or (isinstance(found.low, int) and isinstance(found.high, int))
    ]


def as_space(decisions: object) -> tuple[dict[str, object], Objects]:
    """Return a space's JSON, and the objects that its labels stand for."""
    if not isinstance(decisions, Mapping):
        raise InputError(FIELD, "must be a dict of decisions, such as {'nurses': range(2, 20), 'share': (0.0, 0.6)}")
    space, objects = dict[str, object](), Objects()
    for name, given in ((str(name), given) for name, given in decisions.items()):
        if isinstance(given, range):
            if not given:
                raise InputError(f"{FIELD}.{name}", f"{given!r} is empty")
            given = Real(min(given[0], given[-1]), max(given[0], given[-1]), step=abs(given.step))
        elif type(given) is tuple:
            given = _as_range(given, f"{FIELD}.{name}") or given
        if isinstance(given, Real):
            space[name] = {key: scalar(it) for key, it in asdict(given).items() if it is not None and it is not False}
        elif isinstance(given, Mapping):
            space[name] = label(given)
        elif isinstance(given, str | bytes) or not isinstance(given, Iterable):
            forms = "a range, a (low, high) tuple, a shortlist.Real or a list"
            raise InputError(f"{FIELD}.{name}", f"must be {forms} (got {given!r:.60})")
        else:
            if not isinstance(given, Sized) and len(given := list(islice(given, MOST_LISTED + 1))) > MOST_LISTED:
                raise InputError(f"{FIELD}.{name}", f"has more than {MOST_LISTED:,} values, and may never end")
            values = axis(name, given)
            space[name] = labels = list(map(label, values))
            if own := {identity(text): it for text, it in zip(labels, values, strict=True) if not is_json(it)}:
                objects[name] = own
                if any(own.get(identity(text), it) is not it for text, it in zip(labels, values, strict=True)):
                    raise InputError(f"{FIELD}.{name}", "two of its objects print alike: give names, and look them up")
    return space, objects


def as_designs(start: object) -> object:
    """Read one design or several, as dicts, rows of a DataFrame or a whole one."""
    if hasattr(start, "columns") and hasattr(start, "to_dict"):
        start = start.to_dict("records")
    if hasattr(start, "items"):
        start = [start]
    if isinstance(start, str) or not isinstance(start, Iterable):
        return start
    return [label(dict(each.items())) if hasattr(each, "items") else each for each in start]
