import pytest


def quick_and_slow(cases, quick):
    """Mark a test's cases so that `make test` runs the `quick` ones, and `make test-slow` the others."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]
