"""`search` beside SimOpt's solvers, on SimOpt's own problems and at their own budgets.

A pick is judged on 1,000 fresh replications that all picks share, or 200 for the slowest model. SimOpt's solvers start
from the problem's initial design and need no upper bounds. `search` is given a wide box, and that design as `start`.
"""

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver

import shortlist
from benchmarks.search_peers import recorded

SEEDS = range(2)
SOLVERS = ("ASTRODF", "NELDMD", "STRONG", "ADAM", "RNDSRCH")
BOXES = {
    "SAN-1": (0.01, 10.0),
    "FIXEDSAN-1": (0.01, 20.0),
    "SSCONT-1": (0.0, 2000.0),
    "IRONORECONT-1": (0.0, 200.0),
    "DYNAMNEWS-1": (0.0, 10.0),
    "PARAMESTI-1": (0.1, 10.0),
    "CNTNEWS-1": (0.0, 2.0),
    "MM1-1": (0.5, 10.0),
}
MODULUS = 4294944443  # the smaller of MRG32k3a's two


def simulated(problem, x, streams, count=1):
    solution = Solution(tuple(x), problem)
    solution.attach_rngs(streams, copy=False)
    problem.simulate(solution, count)
    return float(solution.objectives_mean[0])


def judged(name, x):
    problem = problem_directory[name]()
    streams = [MRG32k3a(s_ss_sss_index=[0, j, 0]) for j in range(problem.model.n_rngs)]
    return simulated(problem, x, streams, 200 if name == "MM1-1" else 1000)


def theirs(name, solver):
    def measured():
        picks = run_solver(solver_directory[solver](), problem_directory[name](), len(SEEDS), n_jobs=1)[0]
        return [judged(name, x) for x in picks.groupby("mrep").solution.last()]

    return np.mean(recorded(f"SimOpt 1.2 {solver}: {name}", measured))


def ours(name, seed):
    problem = problem_directory[name]()
    names = [f"x{j}" for j in range(problem.dim)]

    def model(design, rng):
        starts = rng.integers(1, MODULUS, (problem.model.n_rngs, 6)).tolist()
        return simulated(problem, [design[each] for each in names], [MRG32k3a(tuple(start)) for start in starts])

    job = {"goal": "max" if problem.minmax[0] > 0 else "min", "budget": problem.factors["budget"], "seed": seed}
    start = dict(zip(names, map(float, problem.factors["initial_solution"]), strict=True))
    result = shortlist.search(model, dict.fromkeys(names, BOXES[name]), start=start, workers=0, progress=False, **job)
    return judged(name, [result.best["system"][each] for each in names])


def rows(names=tuple(BOXES)):
    for name in names:
        sign, own = problem_directory[name].minmax[0], np.mean([ours(name, seed) for seed in SEEDS])
        solver = max(SOLVERS, key=lambda each: sign * theirs(name, each))
        behind = sign * ((best := theirs(name, solver)) - own) / abs(best)
        lead = f"{abs(behind):.1%} {'behind' if behind > 0 else 'ahead'}"
        yield name, f"{own:.5g}; {solver} {best:.5g}: **{lead}**", "2% behind", behind <= 0.02
