"""The columns of a summary: which statistic of which output each one is, and whether they agree with each other."""

from __future__ import annotations

import re
from collections import defaultdict
from functools import lru_cache

import numpy as np
from scipy import special

from shortlist.models.names import match
from shortlist.models.streams import Floats
from shortlist.tables.cells import listed
from shortlist.tables.headers import mentions_statistic, role, words
from shortlist.tables.readings.factors import MOST_WEIGHED
from shortlist.tables.readings.refusal import UnclearTable
from shortlist.tables.readings.survey import Survey
from shortlist.tables.readings.totals import CHECKED, resolution
from shortlist.tables.units import split_header

SPREADS = ("sd", "variance", "se", "half_width", "high", "error")  # in order of preference; "high" comes with "low"
ROLES = ("n", "mean", "low", *SPREADS)
LEVELS = 0.8, 0.999  # of an interval that does not state its own
TOLERANCE = 1.15  # a factor, for intervals that are not quite Student's
FAR_APART = 4  # a factor between all of one column and all of another
_ENDS = {"lower", "upper", "ci", "conf", "lcl", "ucl"}
_LEVEL = re.compile(r"(?<![0-9.])([5-9][0-9](?:\.[0-9]+)?) ?%|(?<=ci)[_ ]?(9[059])(?![0-9.%])", re.IGNORECASE)

Statistics = dict[str, list[str]]


@lru_cache(maxsize=4096)
def _meaning(name: str) -> tuple[str, str] | None:
    """The output and the statistic: "wait" and "sd" for wait_sd, and "" and "sd" for plain sd."""
    if role(name) not in ROLES and not mentions_statistic(name) and not re.search("(?i)rounds|low|high|upp", name):
        return None
    bare = split_header(name)[0] if name[-1] in ")]" else name
    parts = re.findall(r"[^\s_.,()']+", _LEVEL.sub("", bare))
    cuts = [(parts[-size:], parts[:-size]) for size in (len(parts), 3, 2, 1)]
    for statistic, output in cuts + [(parts[:size], parts[size:]) for size in (2, 1)]:
        if (kind := role("_".join(statistic))) in ROLES:
            return "_".join(output), kind
    return None


def by_output(survey: Survey) -> dict[str, Statistics]:
    """The columns of each statistic of each output that has a mean.

    Where each row is a system of its own, Score is the mean beside Score Error, as the only other number is beside sd.
    """
    found: dict[str, Statistics] = defaultdict(lambda: defaultdict(list))
    others = []
    for name in [*survey.free, *filter(None, [survey.value])]:
        if meaning := _meaning(name):
            found[meaning[0]][meaning[1]].append(name)
        elif name in survey.numeric or name == survey.value:
            others.append(name)
    counts = [each["n"] for each in found.values() if "n" in each and "mean" not in each]
    for output, each in found.items():
        if "mean" not in each and each.keys() & SPREADS and survey.has_a_row_each():
            means = [name for name in others if match(output, [split_header(name)[0], name])]
            means = means if output else [name for name in others if (survey.sheet.floats(name, None) % 1 > 0).any()]
            each |= {"mean": means} if len(means) == 1 else {}
    ends = [name for name in others if name.replace(",", ".").replace(" ", "") in ("2.5%", "97.5%")]
    if len(ends) == 2 and "" in found and not found[""].keys() & SPREADS:  # if they are percentiles, this is cautious
        found[""] |= {"low": [min(ends)], "high": [max(ends)]}
    shared = {"n": counts[0]} if len(counts) == 1 else {}
    return {output: shared | each for output, each in found.items() if "mean" in each}


def check_one_quantity(survey: Survey, names: list[str], block: Floats) -> None:
    """A value and its error are neither two systems nor two replications. `block` has a row for each of `names`."""
    kinds = [(_meaning(name) or ("", ""))[1] for name in names[:MOST_WEIGHED]]
    errors = [kind in ("sd", "variance", "se", "half_width", "error") for kind in kinds]
    errors = [each or (survey.offered and bool(words(name) & _ENDS)) for each, name in zip(errors, names, strict=False)]
    if any(errors) and not all(errors) and ("mean" in kinds or survey.offered or len(kinds) == 2):
        reason = f"the columns {listed(names)} are a summary's statistics, and neither systems nor replications"
        raise UnclearTable("layout", reason)
    size, labelled = abs(block[:, :CHECKED]), survey.text or not all(survey[name].numeric for name in survey.runs)
    if survey.offered and labelled and np.fmax.reduce(size, 1).min() * FAR_APART < np.fmin.reduce(size, 1).max():
        raise UnclearTable("layout", f"the columns {listed(names)} are too unlike in size to hold one output")


def stated_level(survey: Survey, name: str) -> float | None:
    stated = _LEVEL.search("95%" if re.fullmatch(r"97[.,]5 ?%", name) else name)
    return survey.options.level or (float(stated[1] or stated[2]) / 100 if stated else None)


def sizes(survey: Survey, found: Statistics, kind: str) -> Floats:
    """A spread as a distance from the mean. An interval counts by its longer side."""
    size = survey.floats(found[kind][0])
    if kind == "high":
        low, mean = (survey.floats(found[each][0]) for each in ("low", "mean"))
        return np.where((low <= mean) & (mean <= size), np.maximum(size - mean, mean - low), -1)
    return np.copysign(np.sqrt(abs(size)), size) if kind == "variance" else size


def in_deviations(kind: str, n: Floats, level: float) -> Floats:
    """How many standard deviations a spread of this kind is."""
    if kind in ("sd", "variance"):
        return np.ones_like(n)
    return (1 if kind == "se" else special.stdtrit(np.maximum(n - 1, 1), (1 + level) / 2)) / np.sqrt(n)


def disagreeing(survey: Survey, found: Statistics, kinds: list[str], n: Floats) -> int | None:
    """The first row in which no standard deviation fits every spread at this count, allowing for rounding."""
    least, most, n = np.zeros(len(n)), np.full(len(n), np.inf), np.maximum(n, 2)
    for kind in kinds:
        size, level = sizes(survey, found, kind), stated_level(survey, found[kind][0])
        step = resolution(survey.floats(found[kind][0]))
        step = np.sqrt(step) if kind == "variance" else step
        widest = narrowest = in_deviations(kind, n, level or LEVELS[1])
        if kind not in ("sd", "variance", "se"):  # it may be a normal interval, or for "error" a standard error
            narrowest = (1 if kind == "error" and not level else special.ndtri((1 + (level or LEVELS[0])) / 2)) / n**0.5
        least, most = np.fmax(least, (size - step) / widest), np.fmin(most, (size + step) / narrowest)
    wrong = least > most * TOLERANCE * np.sqrt(n / (n - 1))
    return int(wrong.argmax()) if wrong.any() else None


def implied_counts(survey: Survey, found: Statistics, kinds: list[str]) -> Floats | None:
    """The counts at which the first spread, if it is a standard deviation, gives another of a known kind."""
    for kind in kinds[1:] if kinds[0] in ("sd", "variance") else []:
        if kind == "se" or (kind != "variance" and stated_level(survey, found[kind][0])):
            counts = np.geomspace(1e9, 2, 20_000)
            shares = in_deviations(kind, counts, stated_level(survey, found[kind][0]) or 0)
            sd, size = (sizes(survey, found, each) for each in (kinds[0], kind))
            return np.interp(size / sd, shares, counts).round() if (sd > 0).all() and (size > 0).all() else None
    return None
