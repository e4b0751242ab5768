"""What the worlds of uncertain inputs cost for a dozen systems, and how much their noise loosens the bound."""

import numpy as np

from shortlist.drafting.draft import draft
from shortlist.procedures.statistics.across_worlds import quantile
from validation.uncertain import PROBLEMS, exact_costs

RUNS, WORLDS = 30, 200


def bound_without_noise(problem, best, worlds):
    costs = np.array([exact_costs(problem, inputs) for inputs in worlds])
    return quantile(costs[:, best] - costs.min(axis=1), 0.95)


def measured(problem, count, seed):
    """Return the replications and the bound; and the bound without noise, in its worlds and in plain resamples."""
    observed = problem.observe(count, rng := np.random.default_rng([count, seed]))
    best, found = problem.stage_alone(observed, seed)
    own = map(draft(**problem.job(observed, seed)).checked().worlds.values, range(WORLDS))
    plain = ({name: rng.choice(each, count) for name, each in observed.items()} for _ in range(WORLDS))
    exact = [bound_without_noise(problem, best, worlds) for worlds in (own, plain)]
    return found["replications"], found["shortfall"], *exact


def rows():
    for name in ("call centre", "stock, gamma demand"):
        for count in (50, 200, 2000):
            found = np.array([measured(PROBLEMS[name], count, seed) for seed in range(RUNS)])
            work, most, (bound, exact, plain) = (
                f"{name}, {count:,} observations",
                found[:, 0].max(),
                found[:, 1:].mean(0),
            )
            yield f"{work}: replications", f"at most {most:,.0f}", "6,000", most <= 6000
            ratios = (
                f"{bound / exact:.2f} times ({bound / plain:.2f} a plain bootstrap's)" if exact * plain else "against 0"
            )
            met = bound <= 1.5 * exact if exact else None
            yield f"{work}: the bound, against that without noise", f"{bound:.3g}: {ratios}", "1.5", met
