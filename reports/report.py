"""One self-contained HTML file that states an answer, what it rests on, and how to get it again."""

from __future__ import annotations

import base64
import io
import json
import os
import re
import threading
import warnings
from collections.abc import Mapping
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from shortlist.base import archive
from shortlist.base.version import __version__
from shortlist.procedures import catalogue
from shortlist.reports.charts.style import STYLE, require_matplotlib
from shortlist.reports.finished import Finished
from shortlist.reports.questions.telling import telling_of
from shortlist.reports.redaction import Redactor, without_quoted
from shortlist.reports.reproduction import reproduction, sources, without_folders
from shortlist.reports.words.markup import render

USUAL_ROWS, MOST_ROWS = 10, 200  # the table of leading systems grows to hold the survivors
SECTIONS = {
    "answer": ("futures", "region", "differences", "gain", "limits", "doubt", "trade_off"),
    "decisions": ("decisions",),
    "periods": ("periods",),
    "spread": ("spread",),
    "engine": ("search", "leaders", "heat_map", "survivors", "standard", "replications", "workers"),
}
_BASES = {
    "exact": "The guarantee is proved under the assumptions in its statement and those below.",
    "asymptotic": "The guarantee is a large-sample approximation: it may fall short when counts are small.",
    "empirical": "The guarantee is supported by experiment. It has not been proved.",
    "none": "No guarantee is claimed: the system shown is the procedure's choice on the data at hand.",
}
_drawing = threading.Lock()  # Matplotlib's settings belong to the whole process


def write_report(result: Finished, path: str | os.PathLike[str]) -> Path:
    """Write the answer, its assumptions, the plots and the job. The file needs no network and runs no script."""
    require_matplotlib()
    target = Path(path).expanduser()
    archive.write(target, report_html(result).encode())
    return target


def report_html(result: Finished) -> str:
    """Fill the report's template, with nothing in it that may be a secret."""
    job, plots, redactor = result.job, _plots(result), Redactor()
    redactor.job(job or {})
    redactor.code(result.model_source or "")
    data = without_quoted(result.to_dict(), redactor.found)
    for each in data.get("excluded", []):
        each["reason"] = without_folders(each["reason"])
    rows = min(max(USUAL_ROWS, data["survivor_count"]), MOST_ROWS)
    story = (telling := telling_of(data, result.table, result.systems, job)).story(rows, plain=True)
    story.warnings = list(map(without_folders, story.warnings))
    own = {"The model's function, without what it calls": result.model_source} if result.model_source else {}
    own |= sources(job) if job else {}
    portable, job_notes = reproduction(result)
    return render(
        "report.html",
        title=(job or {}).get("label") or ("Screening report" if job is None else telling.title),
        today=date.today().isoformat(),
        version=__version__,
        story=story,
        plots=plots,
        can_plot=find_spec("matplotlib") is not None,
        assumptions=_assumptions(job or {}, data),
        job=portable and _job_text(portable),
        job_notes=job_notes,
        sources={name: Redactor().code(it).replace("\r\n", "\n") for name, it in own.items()},
    )


def _assumptions(job: Mapping[str, Any], data: Mapping[str, Any]) -> list[str]:
    guarantee = data["guarantee"]
    procedure = job.get("procedure", {})
    found = [_BASES[guarantee["basis"]]]
    if guarantee["kind"] == "posterior_pgs":
        found.append("A posterior probability rests on its prior. It is not a rate of success over repeated runs.")
    if guarantee.get("needs_lead"):
        found.append("The guarantee says nothing if the best system's lead is smaller than its statement requires.")
    if data["procedure"] in catalogue.CLASSES and not procedure.get("code"):
        rule = catalogue.find(data["procedure"])
        if rule.assumes_normal and guarantee["basis"] == "exact":
            found.append("The output is normal. Otherwise the level is an approximation, which strong skew can spoil.")
        about = (rule.__doc__ or "").strip().split("\n\n")[0]
        found.append(f"The procedure is {data['procedure']}. {' '.join(about.split())}")
    paired = job.get("crn") or data.get("details", {}).get("paired")
    found.append(
        "Replications of a system are independent and identically distributed. "
        + ("Systems share common random numbers." if paired else "Systems are independent of each other.")
    )
    if (batch := procedure.get("batch_means", 1)) > 1:
        found.append(f"The mean of each {batch:,} replications is treated as one value.")
    if not job:
        found.append("The numbers of replications were fixed before their outputs were seen.")
    if "notes" not in data:  # a result of the first release
        found.append("A system that is picked for its sample mean tends to look a little better than it is.")
    inputs = ", or in any input but those named as uncertain" if data.get("uncertainty") else " or its inputs"
    return [
        *found,
        f"The answer concerns these systems as simulated. It does not allow for error in the model{inputs}.",
    ]


def _plots(result: Finished) -> dict[str, list[tuple[str, str]]]:
    """Draw each section's plots. A service that lacks Matplotlib still gives the rest of the report."""
    if find_spec("matplotlib") is None:
        return {section: [] for section in SECTIONS}
    from shortlist.reports.charts.panels import Picture

    views = (picture := Picture.of(result)).views()
    return {
        section: [_image(name, draw) for name in names if name in views for draw in picture.panels(name)]
        for section, names in SECTIONS.items()
    }


def _image(name: str, draw: Any) -> tuple[str, str]:
    """Return a plot's name in words, and its SVG in base 64."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with _drawing, rc_context({**STYLE, "svg.fonttype": "none", "svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
        figure, file = Figure(figsize=(5.6, 3.6), layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return name.replace("_", " "), base64.b64encode(file.getvalue()).decode()


def _job_text(job: Mapping[str, Any]) -> str:
    """Write a job as JSON to be read, with each list of numbers on one line."""
    text = json.dumps(job, indent=2, ensure_ascii=False, default=str)
    text = re.sub(r"\[\n[-+\de.,\s]+\]", lambda found: f"[{' '.join(found[0][1:-1].split())}]", text)
    return "".join(char if char.isprintable() or char == "\n" else json.dumps(char)[1:-1] for char in text)
