"""python -m benchmarks [NAME ...] prints one Markdown table per benchmark."""

import argparse
from importlib import import_module

NAMES = [
    "startup",
    "versus",
    "frugality",
    "common_numbers",
    "forecast",
    "questions",
    "comparing",
    "long_runs",
    "futures",
    "uncertain",
    "search",
    "search_limits",
    "search_trade_offs",
    "search_simopt",
    "rounds",
    "replications",
    "efficiency",
    "scale",
    "files",
    "simulated",
    "waiting",
    "load",
    "small_jobs",
    "million",
    "waiting_models",
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"unknown benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
for name in names:
    module = import_module(f"benchmarks.{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}\n\n| Work | Measured | Target | |\n|---|---|---|---|")
    for work, measured, target, met in module.rows():
        print(f"| {work} | {measured} | {target} | {'' if met is None else 'met' if met else 'missed'} |", flush=True)
