"""The words and pictures of a trade-off, where no one system is the answer."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from shortlist.base.wording.phrases import extreme
from shortlist.engine.results import Arrays
from shortlist.models.systems import SystemTable
from shortlist.reports.charts import pictures
from shortlist.reports.charts.forms import KeptRuns, Pictures, Scatter
from shortlist.reports.questions.selection import SelectionTelling
from shortlist.reports.words.labels import brief_labels, labels
from shortlist.reports.words.question import Asked, Table
from shortlist.reports.words.runners_up import Field, first_by
from shortlist.reports.words.story import Fact
from shortlist.reports.words.summary import MOST_NAMED, some_of

MOST_CHOICES = 25  # rows of the table
MOST_POINTS, MOST_LABELLED = 500, 16
MOST_COMPARED = 2000  # survivors, beyond which none is marked as looking beaten


class Front(Field):
    """The systems of a trade-off, in the order of the first objective."""

    def __init__(self, question: Asked, table: SystemTable, systems: Arrays) -> None:
        super().__init__(question, table, systems)
        self.settled, self.best = question.kind == "pareto", None
        self.objectives: list[dict[str, str]] = question.result["details"]["objectives"]

    @cached_property
    def beaten(self) -> Any:
        """Which survivors of an unsettled trade-off another survivor beats on the estimates of every objective."""
        found, kept = np.zeros(len(self.table), dtype=bool), np.flatnonzero(self.systems["survivor"])
        if self.settled or len(kept) > MOST_COMPARED:
            return found
        looks = np.stack([self.output(each["output"])[0][kept] for each in self.objectives], axis=1)
        looks *= [1 if each["goal"] == "max" else -1 for each in self.objectives]
        within = np.all([~(self.beyond(limit)[kept] > 0) for limit in self.question.limits], axis=0)
        rivals = looks[np.broadcast_to(within, len(kept))]
        found[kept] = [((rivals >= row).all(axis=1) & (rivals > row).any(axis=1)).any() for row in looks]
        return found

    def leading(self, count: int) -> list[int]:
        """List the front from end to end, with the baseline, and then the best-looking of the rest."""
        if self.question.result["best"] is None:
            return super().leading(count)
        survivor = self.systems["survivor"]
        front = first_by(self.score, survivor & ~self.beaten, len(survivor))
        if len(front) > count:
            front = front[np.linspace(0, len(front) - 1, count).round().astype(int)]
        found = [*front.tolist(), *first_by(self.score, self.beaten, count).tolist()][:count]
        if self.baseline is not None and self.baseline not in found:
            found = [*found[: count - 2], *found[count - 2 :][-1:], self.baseline]
        rest = first_by(self.score, ~survivor & np.isfinite(self.score), count).tolist()
        return list(dict.fromkeys([*found, *rest]))[:count]

    def verdict(self, i: int) -> list[str]:
        if self.beaten[i]:
            return ["looks beaten", "not yet ruled out"]
        return ["survivor" if self.systems["survivor"][i] else "set aside"]

    def outputs(self) -> dict[str, tuple[Any, Any]]:
        return {name: self.output(name) for name in self.question.watched}

    def runners_up(self, count: int) -> Table | None:
        """Every survivor is a choice, so the table grows to hold them."""
        choices = self.question.result["survivor_count"] + (self.baseline is not None)
        return super().runners_up(max(count, min(choices, MOST_CHOICES)))

    def title(self) -> str:
        return super().title() if self.question.result["best"] is None else "Trade-off"

    def scatter(self) -> Scatter | None:
        """Draw the systems by their first two objectives."""
        objectives, survivor = self.objectives, self.systems["survivor"]
        x, y = (self.output(each["output"])[0] for each in objectives[:2])
        drawn = np.isfinite(x) & np.isfinite(y) & self.raced
        kept = first_by(-x, drawn & survivor, MOST_POINTS).tolist()
        rest = np.flatnonzero(drawn & ~survivor)
        shown = kept + rest[:: max(-(-len(rest) // MOST_POINTS), 1)].tolist()
        if not shown:
            return None
        baseline = [i for i in [self.baseline] if i is not None and drawn[i]]
        shown = list(dict.fromkeys([*baseline, *kept[:1], *kept[-1:], *shown]))  # in the order in which they are named
        brief, key = brief_labels(self.table, shown if len(shown) <= MOST_LABELLED else [*baseline, *kept])
        brief |= {i: f"{brief[i]} (baseline)" for i in baseline}
        names, notes = labels(self.table, shown), ["Each point is a system's sample means.", *filter(None, [key])]
        if len(objectives) > 2:
            notes.append(f"These are the first two of {len(objectives)} objectives.")
        if len(shown) < drawn.sum():
            notes.append(f"{len(shown):,} of {drawn.sum():,} {self.noun} are drawn.")
        return {
            "axes": [f"{each['output']} ({extreme(each['goal'])} is best)" for each in objectives[:2]],
            "points": [
                {"label": names[i], "brief": brief.get(i), "kind": pictures.colour(self, i), "x": x[i], "y": y[i]}
                for i in shown
            ],
            "note": " ".join(notes),
        }


class TradeOffTelling(SelectionTelling):
    title = "Trade-off report"
    field_type: type[Field] = Front

    @property
    def objectives(self) -> list[dict[str, str]]:
        return list(self.result["details"]["objectives"])

    @property
    def has_an_end(self) -> bool:
        return True

    def choice(self) -> str:
        first, *others = (each["output"] for each in self.objectives)
        field, count, k = self.field, self.result["survivor_count"], self.result["k"]
        if self.question.kind == "pareto":
            these = some_of(count, k, [self.names[i] for i in self.listed])
            return f"Choose among {these}, by how you weigh {first} against {' and '.join(others)}"
        unsettled = f"The trade-off of {first} against {' and '.join(others)} is not settled"
        if not (isinstance(field, Front) and (beaten := int(field.beaten.sum()))):
            return f"{unsettled}: {some_of(count, k, [self.names[i] for i in self.listed])} are not yet ruled out"
        ahead = list(labels(field.table, field.leading(min(count - beaten, MOST_NAMED))).values())
        return f"{unsettled}: {some_of(count - beaten, k, ahead)} lead so far, and {beaten:,} more are not ruled out"

    def chosen(self) -> Fact:
        settled = self.question.kind == "pareto"
        return "Trade-off", f"{self.share} {'to choose among' if settled else 'not yet ruled out'}"

    def facts(self) -> list[Fact]:
        goals = "; ".join(f"{extreme(each['goal'])} {each['output']}" for each in self.objectives)
        return [("Objective", goals), *self.limit_facts(None), *self.survivor_facts()]

    def tables(self, rows: int) -> list[Table | None]:
        return [self.runners_up(rows)]

    def pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        assert isinstance(self.field, Front)
        return pictures.of_the_field(self.field, {}, kept_runs) | {"trade_off": self.field.scatter()}
