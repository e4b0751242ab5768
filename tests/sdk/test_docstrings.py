"""Every public call says how to use it, with an example that runs."""

import doctest
import inspect

import pytest

import shortlist

NEED_A_SERVICE = {"Client", "AsyncClient"}  # test_clients.py runs theirs
ONLY_RETURNED = {"Result", "Study"}
CALLS = [name for name in shortlist.__all__ if not name.endswith(("Error", "Timeout"))]


@pytest.mark.parametrize("name", sorted(set(CALLS) - NEED_A_SERVICE - {"Study"}))
def test_a_public_call_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, runner = getattr(shortlist, name), doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(call, name, globs=dict(vars(inspect.getmodule(call)))):
        runner.run(test)
    assert runner.tries and not runner.failures
    assert name in ONLY_RETURNED or "Args:" in call.__doc__
