"""Screens replications that were run elsewhere, and says how many more a selection would take."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message, add_codes
from shortlist.engine.results import Timing
from shortlist.engine.standing import Answer, Standing
from shortlist.engine.work import keys_of
from shortlist.models.spec import Goal
from shortlist.models.systems import SystemTable
from shortlist.procedures import Problem, Procedure, Request, catalogue
from shortlist.procedures.protocol.guarantees import claim, no_claim, provided
from shortlist.procedures.protocol.moments import Skew
from shortlist.procedures.screening.sttb import MOST_PAIRED
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.constancy import without_rounding
from shortlist.procedures.statistics.constants import each_of, rinott_h, t_quantile
from shortlist.procedures.statistics.differences import Differences
from shortlist.tables.options import Columns, SampleOptions
from shortlist.tables.run_table import RunTable
from shortlist.tables.samples import Samples, read_samples

ALL_PAIRS = 2000
MOST_REPLICATIONS = 1e15


class ScreenOptions(SampleOptions):
    goal: Goal | None = Field(
        None,
        examples=["min"],
        description="Whether the output should be small ('min') or large ('max'). compare needs none.",
    )
    alpha: float = Field(0.05, ge=1e-6, lt=0.5, description="The error probability; the level is 1 - alpha.")
    delta: float = Field(
        0.0,
        ge=0,
        le=1e150,
        description="The smallest difference that matters. Systems this close to the best are kept too, and the "
        "result says how many more replications a selection needs.",
    )
    crn: bool | None = Field(
        None,
        description="The replications are paired: run j of every system shares its seed. Unset: they are paired if a "
        "column of seeds shows that, and the runs move together.",
    )
    procedure: Literal["sttb", "dsttb", "compare"] = Field(
        "sttb", description="The screening rule; or compare, for every output's means and differences."
    )
    setwise: bool = Field(False, description="With dsttb: keep all the good systems at once.")
    baseline: str | int | None = Field(None, description="With compare: the name of today's system.")
    precision: float | str | dict[str, float | str] | None = Field(
        None, union_mode="left_to_right", description='With compare: the half-width wanted, such as "5%" or an amount.'
    )
    outputs: Columns | dict[str, str | None] | None = Field(
        None, description="With compare: columns, or formulas of them. Unset: every column that varies from run to run."
    )

    def check_question(self) -> None:
        """Refuse the options that belong to the other of a screen and a comparison."""
        compares = self.procedure == "compare"
        for name in ("delta", "setwise") if compares else ("baseline", "precision", "outputs"):
            if getattr(self, name) not in (None, False):
                raise InputError(name, f"{'does not go with' if compares else 'needs'} the procedure compare")
        if not (compares or self.goal):
            raise InputError("goal", "is required: say whether the output should be small ('min') or large ('max')")


@dataclass
class Screened(Answer):
    """`values` are the data, system after system. Summaries have none."""

    values: Floats | None = None
    outputs: tuple[str, ...] = ()  # the names of its columns, if it has several

    def run_table(self, table: SystemTable, wanted: Ints | None) -> RunTable:
        """Each system's replications are numbered from 0, in the order that they were read."""
        if self.values is None:
            raise InputError("", "the data were summaries, which do not hold the replications")
        n = self.systems["n"]
        chosen = np.ones(len(n), dtype=bool) if wanted is None else np.isin(np.arange(len(n)), wanted)
        keys = keys_of(Request(np.flatnonzero(chosen), np.zeros_like(n[chosen]), n[chosen]), None)
        rows = self.values.reshape(n.sum(), -1)[chosen.repeat(n)]
        return RunTable(table, keys, rows, self.outputs[1:], None, next(iter(self.outputs), None))


def screen(source: Any, options: ScreenOptions) -> tuple[SystemTable, Screened]:
    """Screen the replications in a file's bytes, or in a table in memory."""
    start = time.perf_counter()
    options.check_question()
    if options.procedure == "compare":
        return _compare(source, options, start)
    samples = read_samples(source, options, options.crn if options.procedure == "sttb" else bool(options.crn))
    options, table = options.model_copy(update={"crn": samples.paired}), _table_of(samples)
    procedure = _informed(samples, options)
    procedure.eliminate(np.flatnonzero(~procedure.keep()))
    procedure.finished = True
    standing, answer = _answer(procedure, table, samples, start)
    report = standing.report
    standing.add_notes(answer)
    if len(report.survivors) > 1 and samples.values is not None and not samples.faults:
        answer.result["notes"].append(Message("go_on_in_rounds"))
    add_codes(answer.result)
    if options.delta and report.guarantee.kind != "none":
        _add_second_stage(answer, procedure, report.survivors, options)
    return table, Screened(answer.result, answer.systems, values=samples.values)


def _table_of(samples: Samples) -> SystemTable:
    return SystemTable({"name": samples.names} | {key: it for key, it in samples.parameters.items() if key != "name"})


def _answer(procedure: Procedure, table: SystemTable, samples: Samples, start: float) -> tuple[Standing, Answer]:
    """Report a procedure that has been told the samples, with no more of a claim than their reading allows."""
    report = procedure.report()
    report.warnings += samples.notes
    report.guarantee = provided(report.guarantee, *samples.assumptions)
    if samples.faults:
        report.guarantee = no_claim(samples.faults[0])
    report.details |= {"layout": samples.layout, "paired": samples.paired}
    timing: Timing = {"wall_s": time.perf_counter() - start, "simulation_s": 0.0, "utilization": 0.0, "cpu_s": 0.0}
    standing = Standing.of(procedure, table, report=report)
    answer = standing.answer("procedure", procedure.told, 0, timing)
    answer.result |= {"seed": None, "reading": samples.reading}
    return standing, answer


def _compare(source: Any, options: ScreenOptions, start: float) -> tuple[SystemTable, Screened]:
    """Make the table of a comparison from a file's runs."""
    from shortlist.engine.file_comparison import Measurements, parameters_of
    from shortlist.engine.questions.comparison import add_comparison

    found = Measurements(source, options, parameters_of(dict(options)), options.crn)
    table = _table_of(samples := found.first)
    values = {name: _paired(each) if samples.paired else found.values_of(each) for name, each in found.columns.items()}
    standing, answer = _answer(found.procedure(table, options.baseline, values), table, samples, start)
    standing.void = bool(samples.faults)
    add_comparison(answer, standing)
    add_codes(answer.result)
    runs = None if samples.values is None else np.column_stack(list(values.values()))
    return table, Screened(answer.result, answer.systems, values=runs, outputs=tuple(values))


def _informed(samples: Samples, options: ScreenOptions) -> Any:
    """The screening procedure, in the state it would have after simulating these replications itself."""
    if options.setwise and options.procedure != "dsttb":
        raise InputError("setwise", "needs the procedure dsttb")
    k, sign = len(samples.n), 1.0 if options.goal == "max" else -1.0
    if options.crn and samples.runs is not None and (options.procedure != "sttb" or k > MOST_PAIRED):
        raise InputError("crn", f"paired data need the procedure sttb and at most {MOST_PAIRED:,} systems")
    values = _paired(samples) if options.crn else samples.values
    rule = catalogue.find(options.procedure)
    given = {"alpha": options.alpha, "delta": options.delta} | ({"setwise": True} if options.setwise else {})
    procedure: Any = rule(rule.Parameters(**given), Problem(k, sign))
    procedure.skew = Skew(samples.paired)
    procedure.told = int(samples.n.sum())
    moments = procedure.moments
    if values is None:
        assert samples.mean is not None and samples.variance is not None
        moments.n, moments.mean = samples.n, sign * samples.mean
        moments.m2 = without_rounding(samples.variance * (samples.n - 1), samples.n, np.abs(samples.mean))
    else:
        request = Request(np.arange(k), np.zeros(k, dtype=np.int64), samples.n)
        procedure.observed_output.add(request, sign * values)
        if options.crn:
            procedure.values = sign * values.reshape(k, -1)
    if not np.isfinite(moments.m2.sum()):
        raise InputError("", "the outputs vary too widely to compute with; rescale them")
    return procedure


def _paired(samples: Samples) -> Floats:
    """Return the values with every system's runs in one order."""
    k = len(samples.n)
    if samples.values is None or samples.runs is None:
        raise InputError("crn", "summaries do not show how replications are paired; give the values, or unset `crn`")
    order = np.lexsort((samples.runs, np.arange(k).repeat(samples.n)))
    odd = samples.n != samples.n[0]
    if not odd.any():
        runs = samples.runs[order].reshape(k, -1)
        odd = (runs != runs[0]).any(axis=1)
    if odd.any():
        i = odd.argmax()
        raise InputError(
            "crn",
            f"paired systems need the same runs, but the {samples.n[i]:,} of {samples.names[i]!r:.60} are not the "
            f"{samples.n[0]:,} of {samples.names[0]!r:.60}. Complete them, or unset `crn`",
        )
    return samples.values[order]


def _add_second_stage(answer: Answer, procedure: Procedure, survivors: Ints, options: ScreenOptions) -> None:
    """The screen loses the best with probability at most alpha, and a second stage sized for all k systems lets one
    that is worse by delta beat it with probability at most alpha. So the two together have the level 1 - 2 alpha.
    """
    n = procedure.moments.n
    more = np.zeros(len(n), dtype=np.int64)
    if len(survivors) > 1:
        with np.errstate(over="ignore"):
            total = np.ceil(_precision(procedure, options)[survivors] / options.delta / options.delta)
        if not total.sum() < MOST_REPLICATIONS:
            raise InputError("delta", f"is so small that a selection takes over {MOST_REPLICATIONS:g} replications")
        more[survivors] = np.maximum(total - n[survivors], 0)
    level = 1 - 2 * options.alpha
    then = claim("pgs", level, options.delta, answer.result["guarantee"]["basis"], procedure.problem.sign).statement
    best = "highest" if options.goal == "max" else "lowest"
    first = f"Run {more.sum():,} more replications{', paired as before' if options.crn else ''}, then select"
    if not more.any():
        first = "No more replications are needed: select"
    answer.result["more_replications"] = more[survivors].tolist()
    answer.result["details"]["selection"] = {
        "level": level,
        "delta": options.delta,
        "replications": int(more.sum()),
        "statement": f"{first} the survivor with the {best} mean over all its replications. {then}",
    }
    answer.systems["more_replications"] = more


def _precision(procedure: Any, options: ScreenOptions) -> Floats:
    """Each system's total count, times delta squared.

    Independent systems take Rinott's h^2 S^2. With unequal first stages h is that of two systems at the level
    (1-alpha)^(1/(k-1)) and the smallest count (Boesel, Nelson and Kim 2003). Paired ones all take t^2 times the
    largest variance of a difference (Clark and Yang 1986), or for many systems a bound on it.
    """
    moments, alpha = procedure.moments, options.alpha
    k, least = len(moments.n), int(moments.n.min())
    if not options.crn:
        equal = least == moments.n.max()
        h = rinott_h(k, 1 - alpha, least) if equal else rinott_h(2, 1 - each_of(alpha, k - 1), least)
        return h**2 * moments.safe_variance()
    differences, everyone = Differences(procedure.values), np.arange(k)
    if k <= ALL_PAIRS:
        widest = (differences.between(everyone, everyone) * (everyone[:, None] != everyone)).max()
    else:
        in_step = 2 * differences.variance[differences.in_step()].max(initial=0)
        widest = max(np.sqrt(np.sort(differences.square)[-2:]).sum() ** 2, in_step)
    return np.full(k, t_quantile(alpha / (k - 1), [least - 1])[0] ** 2 * widest)
