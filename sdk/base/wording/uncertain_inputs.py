"""The warnings and notes on uncertain inputs."""

from __future__ import annotations

from shortlist.base.wording.phrases import Templates

STANDING = ("model_taken_as_right",)

TEMPLATES: Templates = {
    "inputs_not_tried": lambda cut: (
        "Nothing here allows for the uncertain inputs: "
        + (
            "the job stopped before it had tried enough values of them."
            if cut
            else "there was no answer to try on them."
        )
    ),
    "worlds_cut_short": "The job stopped while it was trying the uncertain inputs. Their ranges rest on {worlds:,} "
    "worlds and few runs, and may be wider than they need be.",
    "resampled_in_blocks": "Each observation of {name} tends to be like its neighbours, so they were resampled in "
    "blocks of {block:,}. They count for less than as many independent ones.",
    "few_observations": "With only {count} observations of {name}, the ranges are too narrow if it has large values "
    "that have not been seen yet.",
    "worlds_keep_the_warmup": "The ranges that allow for the uncertain inputs are of runs with this warm-up and "
    "length. Under inputs that load a system more, its long-run mean may lie beyond them.",
    "model_taken_as_right": "The ranges that allow for the uncertain inputs take the model as right, and the "
    "observations as typical of what is to come. They are large-sample approximations.",
}
