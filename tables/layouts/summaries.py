"""Summaries: a row for each system, with its count, its mean and a measure of spread."""

from __future__ import annotations

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.base.wording import Message
from shortlist.models.names import match
from shortlist.models.streams import Floats
from shortlist.tables.cells import listed
from shortlist.tables.headers import is_statistic, mentions_statistic, role, words
from shortlist.tables.layouts import statistics
from shortlist.tables.layouts.statistics import ROLES, SPREADS, Statistics, by_output
from shortlist.tables.readings import factors, totals
from shortlist.tables.readings.account import Samples, Used
from shortlist.tables.readings.blocks import one_row_each
from shortlist.tables.readings.refusal import Candidate, UnclearTable
from shortlist.tables.readings.survey import Survey, Systems

MAX_COUNT = 10**11
FEWEST_RIVAL = 5  # a smaller constant is likelier a setting than a count of replications
USUAL_LEVEL = 0.95
LARGEST_SD = 1e145  # its square times any count is still a float


def fits(survey: Survey) -> bool:
    if survey.value is not None and not survey.has_a_row_each():
        return False
    outputs = by_output(survey)
    if survey.options.value is not None:
        return _wanted(survey, outputs) is not None
    if outputs.get("", {}).keys() & {"n", "sd", "variance", "se", "half_width"}:
        return True
    complete = any("n" in found and found.keys() & SPREADS for found in outputs.values())
    return (complete and not (survey.with_role("value") or survey.run_columns())) or (
        any(found.keys() & SPREADS for found in outputs.values()) and survey.has_a_row_each()
    )


def _wanted(survey: Survey, outputs: dict[str, Statistics]) -> str | None:
    by_mean = (output for output, found in outputs.items() if survey.value in found["mean"])
    return next(by_mean, None) if survey.value else match(survey.options.value or "", outputs)


def _statistics(survey: Survey) -> Statistics:
    """Those of the output that is wanted."""
    outputs, wanted = by_output(survey), survey.options.value
    if wanted is not None:
        if (output := _wanted(survey, outputs)) is None:
            raise InputError("value", unknown("output", wanted, outputs))
        return outputs[output]
    if len(outputs) > 1 and "" not in outputs:
        ways = [Candidate({"value": each}) for each in list(outputs)[: factors.MOST_PROPOSED]]
        raise UnclearTable("value", f"the table sums up several outputs ({listed(outputs)})", ways)
    return outputs.get("") or next(iter(outputs.values()), {})


def _lacking(survey: Survey, found: Statistics, kind: str) -> UnclearTable:
    lists = [name for name in survey.text if isinstance(survey[name][0], list)]
    return UnclearTable(
        "layout",
        f"a summary needs one column each of n, mean and sd (or variance, se, a half width or an interval's ends), "
        f"and {len(found.get(kind, ())) or 'none'} of {listed(survey.sheet.columns)} stand for {kind}"
        + ", the number of replications"
        * (kind == "n"),
        [Candidate({"value": name}, "it lists the replications") for name in lists],
    )


def read(survey: Survey) -> tuple[Samples, Used]:
    found = _statistics(survey)
    kinds = [kind for kind in SPREADS if kind in found and (kind != "high" or "low" in found)]
    kinds = [kind for kind in kinds if found[kind][0] in survey.numeric or kind != "error"] or ["sd"]
    for kind in ("mean", spread := kinds[0]):
        if len(found.get(kind, ())) != 1:
            raise _lacking(survey, found, kind)
    if "n" not in found and len(kinds) == 1:
        raise _lacking(survey, found, "n")
    systems = _systems(survey)
    if "n" in found and (summing := _summing_rows(survey, systems.names, found)):
        reason = f"of summary ({listed(systems.names[j] for j in summing)})"
        survey.drop(np.isin(np.arange(survey.height), summing), reason)
        systems = _systems(survey)
    count, n = _counts(survey, found, kinds)
    mean, size = survey.floats(found["mean"][0]), statistics.sizes(survey, found, spread)
    if not (good := ~np.isnan(mean) & ((size >= 0) | (n == 1))).all():
        fault = (
            "must lie within its interval" if spread == "high" else "needs a mean, and a spread that is not negative"
        )
        raise InputError(
            "", f"{survey.sheet.at(found['mean' if spread == 'high' else spread][0], good.argmin())} {fault}"
        )
    columns = {"n": count, "mean": found["mean"]}
    columns |= {"interval": found["low"] + found["high"]} if spread == "high" else {spread: found[spread]}
    about = ", ".join(f"{kind.replace('_', ' ')} from {listed(names)}" for kind, names in columns.items())
    level = 0.0 if spread in ("sd", "variance", "se") else _level(survey, spread, found[spread][0])
    if survey.options.level is not None and not level and "n" in found:
        survey.notes.append(Message("level_not_needed", column=found[spread][0]))
    sd = np.minimum(size / statistics.in_deviations(spread, n, level), LARGEST_SD)
    samples = Samples("summary", systems.names, n.astype(np.int64), mean=mean, variance=sd**2)
    samples.parameters = systems.parameters
    survey.accounted += [name for each in by_output(survey).values() for names in each.values() for name in names]
    used = list(dict.fromkeys(name for names in columns.values() for name in names))
    return samples, Used(f"{about} at level {level:g}" if level else about, survey.keys, used)


def _counts(survey: Survey, found: Statistics, kinds: list[str]) -> tuple[list[str], Floats]:
    """The columns that give the counts, and the counts. Two spreads fix them, and overrule a column's name."""
    spreads = [found[kind][0] for kind in kinds]
    if "n" not in found:
        if (implied := statistics.implied_counts(survey, found, kinds)) is None:
            raise _lacking(survey, found, "n")
        survey.notes.append(Message("counts_worked_out", columns=listed(spreads)))
        return spreads, implied
    counts = {name: survey.floats(name) for name in found["n"]}
    for name, n in counts.items():
        if not (good := (n >= 1) & (n <= MAX_COUNT) & (n % 1 == 0)).all():
            raise InputError("", f"{survey.sheet.at(name, good.argmin())} must be a whole number of replications")
    faults = {name: statistics.disagreeing(survey, found, kinds, n) for name, n in counts.items()}
    if not (agreeing := [name for name in counts if faults[name] is None]):
        name, place = next(iter(faults.items()))
        raise UnclearTable(
            "ignore",
            f"{survey.sheet.at(name, place)}: {counts[name][place]:,.0f} replications do not agree with "
            f"{listed(spreads)}. Either it is not their number, or those are not spreads of the mean and its runs",
            [survey.ignoring(*counts, condition="it is a parameter")],
        )
    name, n = agreeing[0], counts[agreeing[0]]
    if any((counts[other] != n).any() for other in agreeing):
        ways = [
            survey.ignoring(*(o for o in counts if o != each), condition=f"it is {each!r:.60}") for each in agreeing
        ]
        raise UnclearTable("ignore", f"which of {listed(agreeing)} is the number of replications is unclear", ways)
    for rival in _labels(survey) if name.lower() == "n" and len(kinds) == 1 else []:
        other = survey.sheet.floats(rival, None)
        if np.ptp(other) == 0 and other[0] % 1 == 0 and FEWEST_RIVAL <= other[0] < n.min():
            survey.notes.append(Message("count_has_rival", column=name, rival=rival))
            survey.faults.append(Message("count_is_unclear"))
    return [name], n


def _level(survey: Survey, kind: str, name: str) -> float:
    if level := statistics.stated_level(survey, name):
        return level
    usual = Candidate({"level": USUAL_LEVEL}, "they are 95% intervals, as Arena's and by default Simio's are")
    interval = kind == "half_width" or not words(name).isdisjoint({"ci", "conf", "ucl", "margin"})
    reason = f"a half width or an interval ({name!r:.60}) needs its confidence level, as `level`"
    raise UnclearTable("level", reason if interval else f"{reason}. Name a standard error se", [usual] * interval)


def _labels(survey: Survey) -> list[str]:
    """The columns that are no statistics."""
    taken = {name for found in by_output(survey).values() for names in found.values() for name in names}
    rest = [name for name in survey.free if name not in taken and role(name) not in ROLES and not survey[name].blank]
    return [
        name for name in rest if name in survey.text or not (mentions_statistic(name) or name.endswith(("%", "%')")))
    ]


def _systems(survey: Survey) -> Systems:
    labels = _labels(survey) or [name for name in survey.runs if name == ""]
    if not (survey.keys or labels):
        return Systems(survey[survey.free[0]].groups, list(map(str, range(survey.height))), {})
    survey.find_keys([name for name in labels if name in survey.text] or labels, _ways_to_name)
    return one_row_each(survey, labels)


def _ways_to_name(survey: Survey) -> list[Candidate]:
    labels = [name for name in survey.varying(_labels(survey)) if not factors.is_measure(survey, name)]
    alone = [[name] for name in labels if survey[name].groups.size == survey.height]
    return [Candidate({"system": way}) for way in alone or [labels] if way]


def _summing_rows(survey: Survey, names: list[str], found: Statistics) -> list[int]:
    """Rows with a name such as Total, and the others' total count or their mean or total output."""
    suspects = [j for j, name in enumerate(names) if is_statistic(name)] if mentions_statistic("\n".join(names)) else []
    if not 0 < len(suspects) <= len(names) - 2:
        return []
    n, mean = (survey.sheet.floats(found[kind][0], None) for kind in ("n", "mean"))
    counts, means = np.delete(n, suspects), np.delete(mean, suspects)
    pooled = np.array([counts @ means / max(counts.sum(), 1)])
    all_runs = [j for j in suspects if n[j] == counts.sum() and totals.agree(mean[[j]], pooled, len(means))]
    return sorted({*all_runs, *totals.summing_lines(names, mean[:, None])})


def proposals(survey: Survey) -> list[Candidate]:
    return [Candidate({"layout": "summary"}, "each row sums up a system")] if by_output(survey) else []
