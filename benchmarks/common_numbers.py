"""What the default of common random numbers costs where it cannot help: mean replications, over those without."""

import numpy as np

import shortlist
from benchmarks.frugality import slippage, spread

TARGET = 1.15
LIMIT = {"output": "b", "at_most": 1.0, "margin": 1.0}
BOTH = [{"output": name, "goal": "max", "delta": 1.5} for name in "ab"]


def unshared(means, sd=3.0):
    """A model whose systems draw nothing in common, whatever their streams."""
    return {
        "model": "normal",
        "model_params": {"means": np.asarray(means, dtype=float), "sd": sd, "correlation": 0.0},
        "delta": 1.0,
    }


@shortlist.vectorized
def two_outputs(i, mean_a, mean_b, rng):
    own = rng.normal(size=80)[np.arange(len(i))[:, None], 2 * i.astype(int)[:, None] + [0, 1]]
    return {"a": mean_a + 3 * own[:, 0], "b": mean_b + 3 * own[:, 1]}


def with_two_outputs(**question):
    a, b = np.random.default_rng(0).normal(0, 2, (2, 40))
    return {"model": two_outputs, "systems": [{"i": i, "mean_a": a[i], "mean_b": b[i]} for i in range(40)], **question}


def problems():
    """Yield each problem's name, its job and its runs."""
    for k, runs in ((2, 200), (10, 60), (70, 20), (300, 10), (2000, 4), (5000, 4), (50_000, 2)):
        yield f"random means and sds, k = {k:,}", unshared(*spread(k)), runs
        if k <= 2000:
            yield f"slippage, k = {k:,}", unshared(slippage(k)), max(runs // 2, 10)
    yield "the top 3 of 300", unshared(*spread(300)) | {"top": 3}, 6
    yield "a limit, k = 40", with_two_outputs(objective="a", goal="max", delta=1, subject_to=[LIMIT]), 12
    yield "a trade-off, k = 40", with_two_outputs(procedure="pareto", objectives=BOTH), 8
    for procedure in ("kn", "kt", "screen_select"):
        yield f"`{procedure}`, k = 70", unshared(*spread(70)) | {"procedure": procedure}, 10


def rows():
    for name, job, runs in problems():
        default, without = (
            np.mean([shortlist.select(**job, crn=crn, seed=seed, workers=0).replications for seed in range(runs)])
            for crn in (None, False)
        )
        ratio = default / without
        yield name, f"{default:,.0f} / {without:,.0f} = {ratio:.2f}", str(TARGET), ratio <= TARGET
