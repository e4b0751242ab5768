"""One self-contained HTML file that states an answer, what it rests on, and how to get it again."""

from __future__ import annotations

import base64
import io
import json
import os
import re
import threading
import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from shortlist.base import archive
from shortlist.base.version import __version__
from shortlist.procedures import catalogue
from shortlist.reports.charts.style import STYLE, require_matplotlib
from shortlist.reports.finished import Finished
from shortlist.reports.redaction import Redactor, without_quoted
from shortlist.reports.reproduction import reproduction, sources, without_folders
from shortlist.reports.words.markup import facts_html, table_html, tag
from shortlist.reports.words.story import EXACT, Story, tell

USUAL_ROWS, MOST_ROWS = 10, 200  # the table of leading systems grows to hold the survivors
SECTIONS = {
    "answer": ("region", "gain", "limits", "trade_off"),
    "decisions": ("decisions",),
    "spread": ("spread",),
    "engine": ("search", "leaders", "heat_map", "survivors", "standard", "replications", "workers"),
}
MUTED, WARNING = 'class="muted"', 'class="warning"'

_CSS = """
body { max-width: 1000px; margin: 0 auto; padding: 28px 18px 48px; color: #18212c; background: #fff;
       font: 15px/1.55 system-ui, -apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif; }
h1 { margin: 0; font-size: 26px; line-height: 1.25; }
h2 { margin: 34px 0 10px; padding-bottom: 4px; border-bottom: 1px solid #dde2e9; font-size: 18px; break-after: avoid; }
h3 { margin: 18px 0 6px; font-size: 15px; }
h1, h3, p, li, td, pre { overflow-wrap: anywhere; }
p, li { margin: 6px 0; }
.muted, th { color: #586576; }
.answer, .warning { padding: 10px 16px; border-left: 4px solid #1660c4; border-radius: 6px; background: #eef4fc; }
.answer { margin: 18px 0; font-size: 17px; }
.warning { border-color: #825600; background: #fbf4e4; }
.scroll { overflow-x: auto; }
.scroll td:first-child { min-width: 7em; }
.scroll td { overflow-wrap: break-word; }
td.number { white-space: nowrap; }
.number + :not(.number) { min-width: 13em; padding-left: 10px; }
p.muted { font-size: 13px; }
.answer strong { font-size: 21px; }
summary { cursor: pointer; color: #1660c4; }
table { width: 100%; border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 14px 5px 0; border-bottom: 1px solid #eef1f5; text-align: left; vertical-align: top; }
th[scope=row] { width: 6.5em; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)); gap: 20px;
         margin-top: 20px; }
img { width: 100%; break-inside: avoid; }
pre { max-height: 32em; overflow: auto; padding: 12px; border-radius: 6px; background: #f4f6f8; font-size: 12.5px;
      white-space: pre-wrap; }
@media (max-width: 600px) { .scroll table { font-size: 12.5px; } th, td { padding-right: 8px; } }
@media print { pre { max-height: none; } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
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
    job, plots, redactor = result.job, _plots(result), Redactor()
    redactor.job(job or {})
    redactor.code(result.model_source or "")
    data = without_quoted(result.to_dict(), redactor.found)
    for each in data.get("excluded", []):
        each["reason"] = without_folders(each["reason"])
    rows = min(max(USUAL_ROWS, data["survivor_count"]), MOST_ROWS)
    story = tell(data, result.table, result.systems, job, rows, plain=True)
    story.warnings = list(map(without_folders, story.warnings))
    title = (job or {}).get("label") or ("Screening report" if job is None else "Selection report")
    body = [
        tag("h1", title),
        tag("p", f"Written on {date.today().isoformat()} by Shortlist {__version__}.", MUTED),
        *_decision(story, plots["answer"]),
        *(tag("h2", table.title) + table_html(table) for table in story.tables),
        *_section("Which decisions matter", plots["decisions"]),
        *_section("From one replication to the next", plots["spread"]),
        *_section("Details", _list(story.details())),
        *_section("Assumptions", _list(_assumptions(job or {}, data))),
        *_section("To reproduce it", "\n".join(_job(result))),
        *_section("How the procedure went", plots["engine"]),
    ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">{tag("title", title)}<style>{_CSS}</style>'
    )
    return "\n".join(["<!doctype html>", f'<html lang="en"><head>{head}</head><body>', *body, "</body></html>\n"])


def _section(title: str, content: str) -> list[str]:
    return [tag("h2", title), content] if content else []


def _list(texts: Iterable[str]) -> str:
    items = "".join(tag("li", text) for text in texts)
    return items and f"<ul>{items}</ul>"


def _decision(story: Story, plots: str) -> list[str]:
    headline = tag("strong", f"{story.heading}: {story.decision}")
    facts = facts_html(fact for fact in story.facts if fact[0] != EXACT)
    return [
        f'<div class="answer"><p>{headline}</p>{tag("p", story.summary)}</div>',
        *(tag("p", f"Warning: {text}", WARNING) for text in story.warnings),
        *(tag("p", f"Note: {text}") for text in story.notes),
        *([plots, facts] if story.region else [facts, plots]),
    ]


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
    return [
        *found,
        "The answer concerns these systems as simulated. It does not allow for error in the model or its inputs.",
    ]


def _plots(result: Finished) -> dict[str, str]:
    """The HTML of each section's plots. A service that lacks Matplotlib still gives the rest of the report."""
    if find_spec("matplotlib") is None:
        missing = tag("p", "There are no plots, since the service lacks Matplotlib (the plot extra).", MUTED)
        return dict.fromkeys(SECTIONS, "") | {"engine": missing}
    from shortlist.reports.charts.panels import Picture

    picture, found = Picture.of(result), {}
    for section, names in SECTIONS.items():
        images = [_image(name, draw) for name in names if name in picture.views() for draw in picture.panels(name)]
        found[section] = f'<div class="plots">{"".join(images)}</div>' if images else ""
    return found


def _image(name: str, draw: Any) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with _drawing, rc_context({**STYLE, "svg.fonttype": "none", "svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
        figure, file = Figure(figsize=(5.6, 3.6), layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    source = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="Plot: {name.replace("_", " ")}" src="data:image/svg+xml;base64,{source}">'


def _job(result: Finished) -> list[str]:
    job, notes = reproduction(result)
    parts = [tag("p", note, WARNING if job else "") for note in notes]
    if job is None:
        return parts
    own = {"The model's function, without what it calls": result.model_source} if result.model_source else {}
    for name, source in (own | sources(result.job or {})).items():
        parts += [tag("h3", name), tag("pre", Redactor().code(source).replace("\r\n", "\n"))]
    text = json.dumps(job, indent=2, ensure_ascii=False, default=str)
    text = re.sub(r"\[\n[-+\de.,\s]+\]", lambda found: f"[{' '.join(found[0][1:-1].split())}]", text)
    text = "".join(char if char.isprintable() or char == "\n" else json.dumps(char)[1:-1] for char in text)
    advice = "The job: save it as <code>job.json</code>, and run <code>shortlist run job.json</code>"
    return [*parts, f'<details><summary>{advice}</summary><pre id="job">{escape(text)}</pre></details>']
