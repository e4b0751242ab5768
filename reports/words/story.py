"""A result as it is told: the decision, the facts behind it, a few small tables, and how to read them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from shortlist.base.wording import Message, messages_of
from shortlist.base.wording.message import STANDING
from shortlist.base.wording.phrases import counted, extreme
from shortlist.engine.results import Arrays, Excluded, SystemRow
from shortlist.models.systems import SystemTable, describe
from shortlist.reports.words.digits import rounded, with_error
from shortlist.reports.words.gain import confirmation_table, gain_facts
from shortlist.reports.words.labels import labels, labels_of
from shortlist.reports.words.question import Question, Table, limit_text
from shortlist.reports.words.region import MOST_LISTED, extents, where
from shortlist.reports.words.runners_up import Field, first_by
from shortlist.reports.words.summary import summary

USUAL_ROWS = 10
MOST_EXCLUDED = 200
EXACT = "Guarantee"  # the fact that the summary says plainly, and that may therefore wait among the details
ENDINGS = {"budget": "stopped by the budget", "time": "stopped by the time limit", "user": "stopped by hand"}

Fact = tuple[str, str]


@dataclass
class Story:
    """`summary` is the answer in a sentence. `heading` says what kind of answer `decision` is, such as "Selected".

    `notes` bear on this result, and `caveats` on most. `shortfall` says in a word or two why this is less than the
    answer that was asked for, if it is. A `region` is an answer that a picture shows best.
    """

    summary: str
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
        """All but the tables and the caveats."""
        warnings, notes = [("Warning", text) for text in self.warnings], [("Note", text) for text in self.notes]
        return [("Answer", self.summary), *warnings, (self.heading, self.decision), *self.facts, *notes]

    def details(self) -> list[str]:
        return [dict(self.facts)[EXACT], *self.caveats]


def tell(
    result: Mapping[str, Any],
    table: SystemTable | None,
    systems: Arrays | None,
    job: Mapping[str, Any] | None = None,
    rows: int = USUAL_ROWS,
    plain: bool = False,
) -> Story:
    """Without the `table` and the arrays of `systems` there are no runners-up. `rows` is the most that are shown.

    `plain` leaves out the terms of Python and of the command line.
    """
    question = Question(result, job)
    field = None if table is None or systems is None else Field(question, table, systems)
    named = [result["best"], (result.get("confirmation") or {}).get("baseline"), *_excluded(result)]
    named += result.get("nearest_misses", [])[:1]
    mentioned = {each["index"]: each["system"] for each in named if each}
    listed = [] if field is None else first_by(field.score, field.systems["survivor"], MOST_LISTED).tolist()
    names = labels_of(mentioned) if table is None else labels(table, [*mentioned, *listed])
    survivors = _listed([names[i] for i in listed], result["survivor_count"])
    heading, decision = _decision(question, names, survivors)
    region = extents(field) if field else []
    baseline_fails = bool(field and field.baseline_fails)
    facts = [
        *([("Where", where(region))] if region else []),
        ("Objective", _objective(question)),
        *([] if question.objectives else _estimates(question, names, heading)),
        *_limits(question),
        *gain_facts(question, names, baseline_fails),
        *_survivors(question, heading, survivors),
        (EXACT, result["guarantee"]["statement"]),
        *_next_step(result),
        *([("Data", result["reading"]["statement"])] if result.get("reading") else []),
        *_search(result),
        ("Work", _work(result)),
    ]
    tables = [confirmation_table(question, names), field and field.runners_up(rows), _failures(result, names, rows)]
    notes, caveats = field.better_looking() if field else ([], [])
    for note in messages_of(result, "notes"):
        standing = note.code in STANDING or "note_codes" not in result
        (caveats if standing else notes).append(note.plain if plain else str(note))
    shortfall = _shortfall(question, heading)
    return Story(
        summary=summary(question, names, [names[i] for i in listed], region, baseline_fails),
        heading=heading,
        decision=decision,
        facts=facts,
        tables=[each for each in tables if each],
        notes=[*_way_on(question, shortfall), *notes],
        warnings=[each.plain if plain else str(each) for each in messages_of(result, "warnings")],
        caveats=caveats,
        shortfall=shortfall,
        region=bool(region),
    )


def _way_on(question: Question, shortfall: str | None) -> list[str]:
    """What to do about an answer that is less than was asked for."""
    result, target = question.result, question.job.get("procedure", {}).get("delta")
    if "search" in result:  # it has notes of its own
        return []
    if shortfall == "none qualifies" and question.limits:
        return [Message("none_qualifies")]
    if result["stopped_by"] == "procedure" or _in_rounds(result) or shortfall not in ("stopped early", "no answer"):
        return []
    missed = isinstance(target, int | float) and (result["guarantee"]["delta"] or 0) > target
    return [Message("ended_early", target=target if missed else None, by_hand=result["stopped_by"] == "user")]


def _shortfall(question: Question, heading: str) -> str | None:
    result, target = question.result, question.job.get("procedure", {}).get("delta")
    if heading == "No answer":
        return "no answer"
    if result["best"] is None:
        return "none qualifies"
    if question.kind == "none":
        return "no guarantee"
    if result["stopped_by"] == "procedure":
        return None
    missed = isinstance(target, int | float) and (result["guarantee"]["delta"] or 0) > target
    missed = missed or question.known or bool(question.objectives)  # these have an end of their own too
    return "stopped early" if missed or result["stopped_by"] == "user" else None


def _listed(names: list[str], count: int) -> str:
    return "; ".join(names) + ("; ..." if count > len(names) > 0 else "")


def _decision(question: Question, names: dict[int, str], survivors: str) -> Fact:
    result, kind = question.result, question.kind
    count, share = result["survivor_count"], f"{result['survivor_count']:,} of {counted(result['k'], 'system')}"
    if result["best"] is None:
        if result["stopped_by"] != "procedure":
            reached = "any system was shown to meet the limits" if question.limits else "it had one"
            return "No answer", f"The job was stopped before {reached}"
        if kind == "none":
            return "No answer", "No system is chosen, and nothing is claimed"
        noun = "finalist" if "search" in result else "system"
        return (
            "Selected",
            f"None: no {noun} {'meets the limits with their margins' if question.limits else 'qualifies'}",
        )
    if question.objectives:
        return "Trade-off", f"{share} {'to choose among' if kind == 'pareto' else 'not yet ruled out'}"
    if question.selects_one:
        return "Selected", names[result["best"]["index"]]
    if kind in ("top_pgs", "constrained_pgs"):
        return f"Top {count:,}", survivors or share
    if kind == "none":
        return "Best seen", names[result["best"]["index"]]
    return "Short list", f"{share}: {survivors}" if survivors and count <= MOST_LISTED else share


def _objective(question: Question) -> str:
    if question.objectives:
        return "; ".join(f"{extreme(each['goal'])} {each['output']}" for each in question.objectives)
    model = question.job.get("model", {}).get("name")
    name = question.objective or (f"output of {model}" if model else "output")
    if "statistic" in question.result and "statistic" in question.result["details"]:  # given as a parameter
        name = f"{question.statistic} ({name})"
    return f"{extreme(question.result['goal'])} {name}"


def _estimates(question: Question, names: dict[int, str], heading: str) -> list[Fact]:
    if (best := question.result["best"]) is None:
        return []
    name, facts = names[best["index"]], []
    if heading not in ("Selected", "Best seen"):
        facts.append(("Best seen", name))
    parameters = describe({key: value for key, value in best["system"].items() if key.lower() != "name"})
    if parameters not in name and parameters != describe(best["system"]):  # it goes by a name
        facts.append(("Parameters", parameters))
    figure = with_error(best.get("estimate", best["mean"]), error := best.get("estimate_error", best["std_error"]))
    if question.known:
        facts.append(("Value", f"{rounded(best['mean'])}, known from the parameters"))
    elif best["n"]:
        facts.append(
            ("Estimate", f"{figure}{' (standard error)' * bool(error)} from {counted(best['n'], 'replication')}")
        )
    if others := [name for name in best.get("outputs", {}) if name not in (*question.watched, question.objective)]:
        facts.append(("Outputs", "; ".join(f"{name} {_output(best, name)}" for name in others)))
    return facts


def _output(row: SystemRow, name: str) -> str:
    mean, errors = row.get("outputs", {}).get(name), row.get("output_errors")
    return f"{mean:,.5g}" if errors is None and mean is not None else with_error(mean, (errors or {}).get(name))


def _limits(question: Question) -> list[Fact]:
    best, facts = None if question.objectives else question.result["best"], []
    for limit in question.limits:
        figure = f": estimated at {_output(best, limit['output'])}" if best else ""
        facts.append(("Limit", f"{limit_text(limit)} (margin {limit['margin']:,.10g}){figure}"))
    return facts


def _survivors(question: Question, heading: str, survivors: str) -> list[Fact]:
    count = question.result["survivor_count"]
    if count < 2 or "search" in question.result or heading not in ("Selected", "Best seen", "No answer"):
        return []
    share = f"{count:,} of {question.result['k']:,}"
    return [("Survivors", f"{share}: {survivors}" if survivors and count <= MOST_LISTED else share)]


def _next_step(result: Mapping[str, Any]) -> list[Fact]:
    if "more_replications" not in result:
        return []
    needs = zip(result["survivor_names"], result["more_replications"], strict=True)
    wanted = [f"{name} +{count:,}" for name, count in needs if count]
    to_run = [("To run", _listed(wanted[:MOST_LISTED], len(wanted)))] if wanted else []
    return [("Next", result["details"]["selection"]["statement"]), *to_run]


def _search(result: Mapping[str, Any]) -> list[Fact]:
    if not (search := result.get("search")):
        return []
    tried = f"{counted(search['tried'], 'design')} tried, on {counted(search['replications'], 'replication')}"
    return [("Search", f"{tried}; then {counted(len(search['finalists']), 'finalist')} raced on fresh ones")]


def _in_rounds(result: Mapping[str, Any]) -> bool:
    """Whether the job waits for its next round, and so has not been stopped."""
    return any(each["code"] == "rounds_unfinished" for each in result.get("warning_codes", ()))


def _work(result: Mapping[str, Any]) -> str:
    simulated = result["seed"] is not None
    took = f" in {result['timing']['wall_s']:,.2f} s" if simulated and result["timing"]["wall_s"] else ""
    parts = [
        f"{counted(result['replications'], 'replication')} of {counted(result['k'], 'system')}{took}",
        result.get("reused") and f"{result['reused']:,} reused",
        None if _in_rounds(result) else ENDINGS.get(result["stopped_by"]),
        f"seed {result['seed']}" if simulated else None,
    ]
    return f"{result['procedure']}: {', '.join(filter(None, parts))}"


def _excluded(result: Mapping[str, Any]) -> list[Excluded]:
    return list(result.get("excluded", [])[:MOST_EXCLUDED])


def _failures(result: Mapping[str, Any], names: dict[int, str], most: int) -> Table | None:
    rows = [[names[each["index"]], str(each["replication"]), each["reason"]] for each in _excluded(result)[:most]]
    if not rows:
        return None
    count = len(result["excluded"])
    caption = f"These are {len(rows)} of {count:,}." if count > len(rows) else ""
    return Table("Excluded", ["System", "Replication", "The model"], rows, caption, [1])
