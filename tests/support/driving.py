"""Runs a procedure on arrays, with no engine: the calls that the engine would make, in the same order."""

from collections import deque

import numpy as np

from shortlist.base import archive
from shortlist.base.inputs import validate
from shortlist.procedures import Problem, catalogue

COLUMNS = 256


class Outputs:
    """Normal outputs by system and replication number. `shape` may turn them into something else."""

    def __init__(self, means, sd=1.0, seed=0, correlation=0.0, shape=None):
        self.means = np.asarray(means, dtype=float)
        self.k = len(self.means)
        self.sd = np.broadcast_to(np.asarray(sd, dtype=float), self.k)
        self.rng, self.correlation, self.shape = np.random.default_rng(seed), correlation, shape or (lambda y: y)
        self.table = np.zeros((self.k, 0))

    def upto(self, count):
        while self.table.shape[1] < count:
            size = max(self.table.shape[1], COLUMNS)
            own, common = self.rng.standard_normal((self.k, size)), self.rng.standard_normal(size)
            noise = (1 - self.correlation) ** 0.5 * own + self.correlation**0.5 * common
            self.table = np.hstack([self.table, self.shape(self.means[:, None] + self.sd[:, None] * noise)])
        return self.table[:, :count]

    def of(self, request):
        numbers = request.first.repeat(request.count) + request.steps()
        return self.upto(numbers.max() + 1)[request.system.repeat(request.count), numbers]


class Drive:
    """One job. Every request is checked against the protocol as it is made."""

    def __init__(self, name, outputs, *, sign=1.0, crn=False, budget=None, **parameters):
        self.kind, self.outputs = catalogue.find(name), outputs
        self.params = validate(self.kind.Parameters, parameters, "procedure")
        self.problem = Problem(outputs.k, sign, crn, 7, budget)
        self.kind.check(self.params, self.problem)
        self.procedure = self.kind.create(self.params, self.problem)
        self.outstanding, self.told = deque(), []
        self.next_unused = np.zeros(outputs.k, dtype=int)
        self.most_outstanding = 0

    def step(self):
        """Ask until there is nothing more, then tell the oldest. False once the job has ended."""
        while (request := self.procedure.ask()) is not None:
            assert len(set(request.system.tolist())) == len(request.system) and request.count.min() >= 1
            assert (request.first >= self.next_unused[request.system]).all(), "a replication was asked for twice"
            self.next_unused[request.system] = request.first + request.count
            self.outstanding.append(request)
        self.most_outstanding = max(self.most_outstanding, len(self.outstanding))
        if not self.outstanding:
            return False
        self.told.append(request := self.outstanding.popleft())
        self.procedure.tell(request, self.problem.sign * self.outputs.of(request))
        return True

    def reload(self):
        state = archive.decode(archive.encode(self.procedure.save()))
        self.procedure = self.kind.from_state(self.params, self.problem, state)

    def run(self, between=None):
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            while self.step():
                assert len(self.told) < 100_000, "it does not end"
                if between:
                    between(self)
            self.report = self.procedure.report()
        self.counts, self.survivors = self.procedure.moments.n.tolist(), self.report.survivors.tolist()
        return self

    @property
    def decisions(self):
        return self.report.best, self.survivors, self.counts, self.procedure.eliminated_at.tolist()


def drive(name, outputs, **settings):
    return Drive(name, outputs, **settings).run()
