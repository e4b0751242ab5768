"""The systems nearest to the answer, each with what is shown of it and no more."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.base.wording.phrases import counted
from shortlist.engine.results import Arrays
from shortlist.models.systems import SystemTable
from shortlist.models.watched import known_values
from shortlist.reports.words.digits import UNKNOWN, span, with_error
from shortlist.reports.words.labels import identifying_columns, labels
from shortlist.reports.words.question import Asked, LimitJson, Table


def first_by(score: Any, among: Any, count: int) -> Any:
    """The `count` with the highest scores, in order, in time linear in k."""
    indices = np.flatnonzero(among)
    if len(indices) > count:
        indices = np.sort(indices[np.argpartition(-score[indices], count)[:count]])
    return indices[np.argsort(-score[indices], kind="stable")]


def as_asked(systems: Arrays) -> Arrays:
    """With the estimates of the statistic that was asked for, if any, in place of the means."""
    if "estimate" not in systems:
        return systems
    return systems | {"mean": systems["estimate"], "std_error": systems["estimate_error"]}


class Field:
    """All the systems of a result that singles one out. A question that ranks them otherwise has a subclass."""

    noun, of_the_best = "systems", "the best"

    def __init__(self, question: Asked, table: SystemTable, systems: Arrays) -> None:
        systems = as_asked(systems)
        if question.known:
            systems = systems | {"std_error": np.zeros(len(table))}
        self.question, self.table, self.systems, result = question, table, systems, question.result
        self.best: int | None = (result["best"] or {}).get("index")
        self.baseline = (result.get("confirmation") or {}).get("baseline", {}).get("index")
        self.excluded = {each["index"] for each in result.get("excluded", [])}
        self.mean = systems["mean"]
        if question.known and question.objective:  # even of the systems that were never simulated
            known = known_values(question.objective, table, "model.objective")
            self.mean = self.mean if known is None else known
        self.score = np.where(np.isfinite(self.mean) & self.raced, question.sign * self.mean, -np.inf)

    @property
    def raced(self) -> Any:
        """Which systems the claim compares. The others are not ranked."""
        return np.ones(len(self.table), dtype=bool)

    def column(self, name: str) -> Any:
        return self.systems.get(name, np.broadcast_to(np.nan, len(self.table)))

    @property
    def baseline_fails(self) -> bool:
        return self.baseline is not None and bool(self.column("meets_limits")[self.baseline] == 0)

    @property
    def baseline_is_worse(self) -> bool:
        return self.baseline is not None and bool(self.column("gap_low")[self.baseline] > 0)

    def beyond(self, limit: LimitJson) -> Any:
        """How far each sample mean is on the wrong side of a limit, in margins."""
        mean = self.output(limit["output"])[0]
        return (mean - limit["at_most"] if "at_most" in limit else limit["at_least"] - mean) / limit["margin"]

    def leading(self, count: int) -> list[int]:
        """List the answer, the other survivors, and then the best-looking of the rest."""
        survivor, misses = self.systems["survivor"], self.question.result.get("nearest_misses", [])
        first = [each["index"] for each in misses] if self.best is None else [self.best]
        listed = survivor if self.best is not None else survivor & np.isfinite(self.score)
        found = [*first, *first_by(self.score, listed, count).tolist()]
        room = count - len(set(found))
        if room > 0 and (self.best is not None or not first):
            found += sorted(self._set_aside(room), key=lambda i: -self.score[i])
        return list(dict.fromkeys(found))[:count]

    def _set_aside(self, room: int) -> list[int]:
        """Under limits: the better-looking that came nearest to meeting them, and those next behind the selection."""
        question, score = self.question, self.score
        rest = ~self.systems["survivor"] & np.isfinite(score)
        if not question.limits or self.best is None:
            return list(first_by(score, rest, room).tolist())
        ahead = rest & (score > score[self.best])
        behind = first_by(score, rest & ~ahead, room).tolist()
        miss = np.nan_to_num(np.max([self.beyond(limit) for limit in question.limits], axis=0), nan=np.inf)
        return [*first_by(-miss, ahead, max(room - len(behind), (room + 1) // 2)).tolist(), *behind][:room]

    def status(self, i: int) -> str:
        question, meets = self.question, self.column("meets_limits")[i]
        if i in self.excluded:
            return "excluded: the model failed"
        if i == self.best and question.selects_one:
            return "selected"
        if meets == 0:
            return "fails a limit or its margin" + ", the baseline" * (i == self.baseline)
        words = self.verdict(i)
        if i == self.baseline:
            words.append("the baseline")
        elif not self.systems["n"][i]:
            words.append("not simulated")
        if self.systems["n"][i] and question.limits and self.systems["survivor"][i] and meets != 1:
            words.append("limits undecided")
        return ", ".join(words)

    def verdict(self, i: int) -> list[str]:
        """Say how a system that is neither selected nor failed compares with the others."""
        worse = self.column("gap_low")[i] > 0
        if self.systems["survivor"][i]:
            return ["survivor", "worse"] if worse else ["survivor"]
        return ["worse"] if worse else ["set aside", "not shown worse"]

    def outputs(self) -> dict[str, tuple[Any, Any]]:
        """Return the estimates and standard errors that the table of runners-up has, by their heading."""
        question = self.question
        own = "Objective" if question.known else question.statistic.capitalize()
        return {own: (self.mean, self.systems["std_error"])} | {name: self.output(name) for name in question.watched}

    def output(self, name: str) -> tuple[Any, Any]:
        """Return every system's mean and standard error of one output."""
        if f"output:{name}" not in self.systems and name == self.question.objective:
            return self.mean, self.systems["std_error"]
        return self.column(f"output:{name}"), self.column(f"std_error:{name}")

    def runners_up(self, count: int) -> Table | None:
        question, systems = self.question, self.systems
        shown = self.leading(count)
        if len(self.table) < 2 or not shown or not systems["n"][self.raced].any():
            return None
        low, high = self.column("gap_low"), self.column("gap_high")
        figures = [(name, [with_error(m[i], e[i]) for i in shown]) for name, (m, e) in self.outputs().items()]
        figures.append(("Runs", [f"{systems['n'][i]:,}" for i in shown]))
        gaps, caption = [span(low[i], high[i]) for i in shown], ["± is the noise in an average (one standard error)."]
        if set(gaps) - {UNKNOWN, "0 or more"}:
            figures.append(("Gap", gaps))
            caption.append(self._about_gaps())
        if "more_replications" in systems:
            figures.append(("More needed", [f"{systems['more_replications'][i]:,}" for i in shown]))
        if question.result.get("confirmation") and self.best is not None:
            caption.append("The fresh replications are not in this table.")
        if len(shown) < (count := int(self.raced.sum())):
            caption.append(f"These are {len(shown)} of {count:,} {self.noun}.")
        which, shared = identifying_columns(self.table, shown)
        columns = [*which.items(), *figures, ("Status", list(map(self.status, shown)))]
        rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
        numbers = [j for j, name in enumerate(which) if isinstance(self.table.row(shown[0]).get(name), int | float)]
        numeric = [*numbers, *range(len(which), len(columns) - 1)]
        spare = list(range(1, len(which))) if self.table.name_column else []
        words = " ".join(filter(None, [shared, *caption]))
        return Table(self.title(), [name for name, _ in columns], rows, words, numeric, spare)

    def title(self) -> str:
        if self.question.result.get("nearest_misses") and self.best is None:
            return "Nearest misses"
        return "Runners-up" if self.question.selects_one else "Leading systems"

    def _about_gaps(self) -> str:
        if self.question.known:
            return "A gap is how far a system is behind the selection."
        behind = "the selection" if self.question.limits else self.of_the_best
        text = f"A gap is how far a system may truly be behind {behind}"
        delta = self.question.result["guarantee"]["delta"] or 0.0
        looser = self.question.selects_one and self.best is not None and self.column("gap_high")[self.best] > delta
        return text + ("; it covers all systems at once, so it is wider than the guarantee." if looser else ".")

    def better_looking(self) -> tuple[list[str], list[str]]:
        """Why a system with a better figure than the answer's was set aside: on the data, and by a limit."""
        question, systems, best = self.question, self.systems, self.best
        if best is None:
            return [], []
        ahead = ~systems["survivor"] & (self.score > self.score[best])
        ahead[list(self.excluded)] = False
        missed = ahead & (self.column("meets_limits") == 0)
        figure, count = "objective" if question.known else f"sample {question.statistic}", int(missed.sum())
        by_limit = [f"{counted(count, 'system')} with a better {figure} failed a limit or its margin."] * (count > 0)
        if not (others := ahead & ~missed & (systems["n"] > 0)).any():
            return [], by_limit
        return [self._explanation(int(first_by(self.score, others, 1)[0]), best, int(others.sum()) - 1)], by_limit

    def _explanation(self, i: int, best: int, others: int) -> str:
        names, n, guarantee = labels(self.table, [i, best]), self.systems["n"], self.question.result["guarantee"]
        text = f"{names[i]} has a better sample {self.question.statistic} than {names[best]}, yet was set aside"
        text += f" (as with {counted(others, 'other system')})." if others else "."
        if n[i] == n[best]:
            text += " The two are close, and the procedure keeps its leader unless another is clearly ahead."
        else:
            counts = f"it has {n[i]:,} replications, to {n[best]:,}"
            text += f" The procedure ruled it out on the data at that time: {counts}."
        if self.question.paired and n[i] != n[best]:
            text += " Under common random numbers, only means over the same replications can be compared."
        of_means = self.question.result.get("details", {}).get("statistic", "mean") == "mean"
        of_means |= "estimate" in self.systems
        if guarantee["kind"] == "pgs" and not guarantee.get("needs_lead") and of_means:
            text += " By the guarantee it is not better" + (" by more than delta." if guarantee["delta"] else ".")
        return text + " To see the two side by side, make it the baseline." * (
            self.baseline is None and bool(self.question.job)
        )
