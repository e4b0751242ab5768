"""Measure the claims and the published figures. Exits 1 if an exact claim or a published figure is missed."""

from __future__ import annotations

import argparse
import sys
from fnmatch import fnmatch
from pathlib import Path

from validation import markdown
from validation.cells import Cache
from validation.claims import RUNS, Claim, usual_claims
from validation.comparisons import comparison_claims
from validation.futures import futures_claims
from validation.hard_claims import hard_claims, warning_rate
from validation.hard_questions import hard_question_claims
from validation.long_runs import long_run_claims
from validation.published import all_checks
from validation.questions import question_claims
from validation.searches import search_claims
from validation.uncertain import uncertain_claims

ROOT = Path(__file__).parent.parent
MOST_WARNED = 0.05  # of the runs on normal output


def all_claims(runs: int = RUNS) -> list[Claim]:
    questions = question_claims(runs) + hard_question_claims(runs) + futures_claims(runs) + uncertain_claims(runs)
    return (
        usual_claims(runs)
        + hard_claims(runs)
        + questions
        + search_claims(runs)
        + comparison_claims(runs)
        + long_run_claims(runs)
    )


def command_line() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", help="run only the cells whose names begin so; * stands for any text")
    parser.add_argument("--skip", action="append", default=[], metavar="NAME", help="leave out cells, named likewise")
    parser.add_argument("--runs", type=int, default=RUNS, help="macroreplications for each claim (%(default)s)")
    parser.add_argument("--workers", type=int, default=0, help="processes for each cell; 0 runs in this one")
    parser.add_argument("--fresh", action="store_true", help="measure again even what is cached")
    parser.add_argument("--list", action="store_true", help="print the cells' names and stop")
    parser.add_argument("--cached", action="store_true", help="simulate nothing; judge what is cached as it stands")
    parser.add_argument("--cache", type=Path, default=ROOT / "build" / "validation", help="where cells are kept")
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "validation.md", help="written by a full run")
    parser.add_argument("--write", action="store_true", help="rewrite the rows that a partial run has measured")
    return parser


def main(arguments: list[str] | None = None) -> int:
    options = command_line().parse_args(arguments)
    claims, checks, cache = all_claims(options.runs), all_checks(), Cache(options.cache)
    cells = {each.cell.name: each.cell for each in [*claims, *checks]}

    def named(name: str, patterns: list[str]) -> bool:
        return any(fnmatch(name, f"{pattern}*") for pattern in patterns)

    chosen = [name for name in cells if named(name, options.names or ["*"]) and not named(name, options.skip)]
    if not chosen:
        command_line().error("no cell has such a name; --list shows them")
    if options.list:
        print("\n".join(chosen))
        return 0

    found, failures = {}, []
    for name in chosen:
        measured = not options.cached and cache.update(cells[name], options.workers, options.fresh)
        if (own := cache.read(cells[name])) is None:
            failures.append(f"{name}: not measured")
            continue
        found[name], shown = own, []
        for claim in (claim for claim in claims if claim.cell.name == name):
            shown.append(markdown.entry(claim, own))
            if claim.fails(own, len(claims)):
                failures.append(f"{name}: {own['claim']['note'] or f'the claim was true in only {shown[-1]}%'}")
        for check in (check for check in checks if check.cell.name == name):
            shown.append(f"{markdown.number(own[check.figure]['estimate'])} for {markdown.number(check.expected)}")
            if check.verdict(own) == "no":
                failures.append(f"{check.what}: {shown[-1]}")
        print(f"{name}: {', '.join(shown)} [{own['took_s']:.1f} s{'' if measured else ', cached'}]", flush=True)

    if warned := warning_rate(claims, found):
        print(f"On normal output, {warned:.1%} of the hard suite's runs drew a warning.")
        failures += ["too many runs on normal output drew a warning"] * (warned >= MOST_WARNED)
    if (options.write or len(found) == len(cells)) and options.runs >= RUNS:
        markdown.write(options.page, claims, checks, found)
        print(f"Wrote the tables of {options.page}.")
    print("\n".join(f"FAILED {text}" for text in failures) or f"All {len(chosen)} cells passed.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
