"""The result of a study."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from shortlist.base.errors import InputError, unknown
from shortlist.base.printable import for_terminal
from shortlist.reports.words.markup import render
from shortlist.reports.words.question import Table
from shortlist.results.records import Record, record
from shortlist.studies.plots import plot_study
from shortlist.studies.scoring import FIGURES, Score
from shortlist.studies.study_json import FigureName, Interval, StudyJson

if TYPE_CHECKING:
    import pandas as pd

NO_FIGURE = Interval(estimate=None, low=None, high=None)
_SHOWN: dict[FigureName, str] = {
    "pcs": "PCS",
    "pgs": "PGS",
    "false_eliminations": "False eliminations",
    "subset_size": "Subset size",
    "replications": "Replications",
    "seconds": "Seconds",
}
_SIDE_CLAIMS = {"confirmation": "its confirmation was", "baseline": "its gain over the baseline was"}


class Study:
    """The keys of `to_dict()` are attributes. `study["kn"]` or `study[0]` gives one procedure's figures."""

    def __init__(self, data: StudyJson, scores: list[list[Score]]) -> None:
        self._data, self._scores = data, scores

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._data:
            raise AttributeError(f"a study has no {name!r}")
        return list(map(record, self._data["procedures"])) if name == "procedures" else self._data.get(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._data]

    def __getitem__(self, key: int | str) -> Record:
        by_label = {entry["label"]: entry for entry in self.procedures}
        if isinstance(key, str) and key not in by_label:
            raise InputError("", unknown("procedure", key, by_label))
        found: Record = by_label[key] if isinstance(key, str) else self.procedures[key]
        return found

    def to_dict(self) -> StudyJson:
        """JSON with `model`, `k`, `goal`, `seed`, `macroreplications`, `tolerance`, `confidence` and `procedures`.

        `procedures` has an entry for each, in the order given:

        - `label` (unique), `procedure` (its name and the parameters that were set), `budget` and `crn`.
        - Figures, each `{"estimate", "low", "high"}` at `confidence`; a bound is None where one run gives none.
          `pcs`: the selection is the best. `pgs`: it is within `tolerance` of the best. `false_eliminations`: the
          share of the best systems (or of those that `top`, `target` or `standard` protects) that did not survive.
          `opportunity_cost`: how far the selection trails the best. `subset_size`, `replications` and `seconds`
          are means per run.
        - `stopped_by`: how many runs ended in each way. `warned`: a figure for the share that drew a warning.
        - `side_claims`: a figure for the share of runs with no false claim in the `gaps`, in the interval of the
          `confirmation`, and in that of the gain over the `baseline`.
        - `claim`: the most frequent guarantee (`kind`, `level`, `delta`, `basis`, `statement`, `needs_lead`), with
          `made`, the number of runs that claimed something; `coverage`, a figure for the share of all runs that
          claimed nothing false (of a claim about each of several systems, for the one lost most often); `p_value`,
          the chance of so many failures if the level is true; and `held`, false if `coverage.high` is below the
          level. These are None where they do not apply, and `note` says why. `unwarned` and `unwarned_p_value` take
          the runs that drew a warning as claiming nothing.
        """
        return copy.deepcopy(self._data)

    def to_pandas(self, runs: bool = False) -> pd.DataFrame:
        """One row per procedure; or with `runs`, one per macroreplication, whose `seed` repeats it in `select`."""
        import pandas as pd

        rows: list[Mapping[str, object]] = []
        for entry, scores in zip(self._data["procedures"], self._scores, strict=True):
            label, claim = {"procedure": entry["label"]}, entry["claim"]
            if runs:
                for number, score in enumerate(scores):
                    row: dict[str, object] = {
                        "macroreplication": number,
                        "seed": score.seed,
                        "selected": score.selected,
                    }
                    rows.append(label | row | dict(zip(FIGURES, score.figures, strict=True)))
                continue
            figures = {name: entry[name] for name in FIGURES} | {"coverage": claim["coverage"] or NO_FIGURE}
            row = {
                name + suffix: figure.get(key)
                for name, figure in figures.items()
                for key, suffix in (("estimate", ""), ("low", "_low"), ("high", "_high"))
            }
            rows.append(label | row | {"claim": claim["kind"], "level": claim["level"], "held": claim["held"]})
        return pd.DataFrame(rows).set_index(["procedure", "macroreplication"] if runs else "procedure")

    def plot(self) -> Any:
        """Each procedure's accuracy against its cost. Needs Matplotlib."""
        return plot_study(self)

    def _heading(self) -> str:
        data = self._data
        return (
            f"{data['macroreplications']:,} macroreplications of {data['model']} ({data['k']:,} systems), seed "
            f"{data['seed']}; {100 * data['confidence']:g}% intervals; PGS is within {data['tolerance']:g} of the best"
        )

    def _table(self) -> list[list[str]]:
        rows = [[entry["label"], *(_figure(entry[name]) for name in _SHOWN)] for entry in self._data["procedures"]]
        return [["Procedure", *_SHOWN.values()], *rows]

    def _claims(self) -> list[str]:
        lines = []
        for entry in self._data["procedures"]:
            claim, runs = entry["claim"], self._data["macroreplications"]
            text = claim["note"] or ""
            if claim["made"]:
                verdict = {True: "held", False: "DID NOT HOLD", None: f"was not judged ({text})"}[claim["held"]]
                text = f"the {claim['kind']} claim at {claim['level']:.6g} {verdict}"
                text += f"; true in {_figure(claim['coverage'])}" if claim["coverage"] else ""
                text += f"; made in {claim['made']:,} of {runs:,} runs" if claim["made"] < runs else ""
            for name, what in _SIDE_CLAIMS.items():
                text += (
                    f"; {what} true in {_figure(entry['side_claims'][name])}" if name in entry["side_claims"] else ""
                )
            lines.append(f"{entry['label']}: {text}")
        return lines

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return for_terminal("\n".join([self._heading(), "", *rows, "", *self._claims()]))

    def _repr_html_(self) -> str:
        header, *rows = map(list, self._table())
        return render("tables.html", opening=self._heading(), tables=[Table("", header, rows)], closing=self._claims())


def _figure(figure: Interval) -> str:
    estimate, low, high = (
        None if value is None else f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"
        for value in (figure["estimate"], figure["low"], figure["high"])
    )
    return f"{estimate}" if low == high else f"{estimate} ({low}-{high})"
