"""The largest flow line in the literature, with `race` at its defaults and delta 0.1; one run."""

import shortlist
from shortlist.models import builtin
from shortlist.models.systems import describe


def rows():
    params = {"total_rate": 128, "total_buffer": 128}
    result = shortlist.select("flowline", model_params=params, delta=0.1, crn=False, seed=0)
    model = builtin.create("flowline", params)
    (truth,) = model.true_means(model.systems().columns([result.best["index"]]))
    measured = f"{result.timing['wall_s']:.0f} s, {result.replications:,} replications; "
    measured += f"selects {describe(result.best['system'])}, steady state {truth:.3f}"
    yield f"k = {result.k:,}", measured, "solved", result.stopped_by == "procedure"
