"""The user's side of a running job: the live progress bar on stderr, and Ctrl-C."""

from __future__ import annotations

import logging
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from shortlist.base.wording import messages_of
from shortlist.base.wording.phrases import duration
from shortlist.models.systems import describe
from shortlist.procedures.protocol.guarantees import amount
from shortlist.results.text import printable

log = logging.getLogger(__name__)

Show = Callable[[Any], None]
Progress = bool | Show | None


def summary(progress: Mapping[str, Any]) -> str:
    parts = [f"{progress['survivor_count']:,} survivors", f"{progress['replications']:,} replications"]
    if (left := progress.get("remaining")) and left["seconds"][1]:
        parts.insert(0, f"{duration(*left['seconds'])} left")
    elif progress.get("no_end_in_sight"):
        parts.insert(0, "no end in sight")
    if target := progress.get("target_delta"):
        reached = progress["guarantee"]["delta"]
        parts.append(f"target delta {target:g}" if reached is None else f"delta {amount(reached)}, target {target:g}")
    if (best := progress["best"]) and (figure := best.get("estimate", best["mean"])) is not None:
        parts.append(f"leader {describe(best['system']):.60} ({figure:.6g})")
    return printable(" | ".join(parts))


@contextmanager
def showing(progress: Progress, budget: int | None = None) -> Iterator[Show]:
    """A function to call with each progress report. A deadline that is out of reach is logged, bar or no bar."""
    warned = False

    def report(now: Mapping[str, Any]) -> None:
        nonlocal warned
        for warning in messages_of(now, "warnings") if not warned else ():
            if warning.code == "deadline_out_of_reach":
                warned = True
                log.warning("%s", warning)
        show(now)

    with _display(progress, budget) as show:
        yield report


@contextmanager
def _display(progress: Progress, budget: int | None) -> Iterator[Show]:
    """Off a terminal, the bar becomes a line a second."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    if callable(progress):
        yield progress
    elif not (live if progress is None else progress):
        yield lambda now: None
    elif not sys.stderr.isatty():
        yield _lines(overwrite=live)
        if live:
            print(file=sys.stderr)
    else:
        from rich import progress as bars
        from rich.console import Console
        from rich.table import Column

        text = bars.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        columns = bars.BarColumn(10), bars.TimeElapsedColumn(), text
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, expand=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("starting", total=budget)
            yield lambda now: bar.update(
                task, total=_likely_total(now) or budget, completed=now["replications"], description=summary(now)
            )


def _likely_total(progress: Mapping[str, Any]) -> float | None:
    left = progress.get("remaining")
    return left and progress["replications"] + math.sqrt(max(left["replications"][0], 1) * left["replications"][1])


def _lines(overwrite: bool) -> Show:
    due = 0.0

    def show(now: Mapping[str, Any]) -> None:
        nonlocal due
        if overwrite:
            print(f"\r{summary(now):<120}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() >= due:
            due = time.monotonic() + 1
            print(summary(now), file=sys.stderr, flush=True)

    return show


@contextmanager
def on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C calls `stop`. A second one interrupts as usual."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or previous is None:
        yield
        return

    def handle(*_: Any) -> None:
        signal.signal(signal.SIGINT, previous)
        stop()

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
