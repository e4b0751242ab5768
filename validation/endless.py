"""Models that never end, whose long-run means are known. Each yields one period at a time, and the goal is "min"."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.optimize import brentq

BLOCK = 112  # periods that the compiled models simulate at once


def erlang_wait(servers: int, rate: float, service: float) -> float:
    """Return the long-run mean wait in an M/M/c queue."""
    load, blocked = rate * service, 1.0
    if load >= servers:
        return np.inf
    for n in range(1, servers + 1):
        blocked = load * blocked / (n + load * blocked)
    return servers * blocked / (servers - load * (1 - blocked)) * service / (servers - load)


@numba.njit(cache=True)
def _waits(free, draws, rate, service):  # type: ignore[no-untyped-def]
    """Return each period's mean wait. `free` has the time until each server is free, and is brought up to date."""
    means, now = np.zeros(len(draws)), 0.0
    for period in range(len(draws)):
        for customer in range(draws.shape[1]):
            now += draws[period, customer, 0] / rate
            first = free.argmin()
            start = max(now, free[first])
            free[first] = start + draws[period, customer, 1] * service
            means[period] += (start - now) / draws.shape[1]
    free -= now
    return means


def machine(speed: float, price: float, rng: np.random.Generator, backlog: float = 0.0) -> Iterator[float]:
    """Yield the mean wait of each 10 jobs at one machine, plus its price."""
    free = np.array([backlog / speed])
    while True:
        yield from (_waits(free, rng.standard_exponential((BLOCK, 10, 2)), 1.0, 1 / speed) + price * speed).tolist()


def centre(agents: int, handling: float, rng: np.random.Generator) -> Iterator[float]:
    """Yield the mean wait of each 60 calls, which is half an hour."""
    free = np.zeros(agents)
    while True:
        yield from _waits(free, rng.standard_exponential((BLOCK // 7, 60, 2)), 2.0, handling).tolist()


def week(level: float, swing: float, cycle: int, rng: np.random.Generator) -> Iterator[float]:
    """Yield hours whose cost is `swing` higher in the last two sevenths of each cycle. Half the noise is shared."""
    own, hours = rng.spawn(int(swing) + 1)[-1], np.arange(BLOCK)
    while True:
        weekend = (hours % cycle >= cycle - 2 * cycle // 7) - (2 * cycle // 7) / cycle
        yield from (level + swing * weekend + 5 * (rng.normal(size=BLOCK) + own.normal(size=BLOCK))).tolist()
        hours = hours + BLOCK


def approach(level: float, start: float, time: float, rng: np.random.Generator) -> Iterator[float]:
    """Yield a mean that fades from `start` to `level`, under noise with no memory, half of it shared."""
    own, periods = rng.spawn(int(start) + 1)[-1], np.arange(BLOCK)
    while True:
        mean = level + (start - level) * np.exp(-periods / time)
        yield from (mean + 5 * (rng.normal(size=BLOCK) + own.normal(size=BLOCK))).tolist()
        periods = periods + BLOCK


ROUTES, SERVICE = ((0, 1), (1, 2), (0, 2)), (2.4, 2.2, 2.0)  # of the job shop: a third of the jobs take each route


def job_shop(machines: list[int], rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """Yield the waiting and the jobs finished in each 20 minutes of a SimPy shop with three groups of machines."""
    import simpy

    env, totals = simpy.Environment(), {"waited": 0.0, "finished": 0.0}
    groups = [simpy.Resource(env, count) for count in machines]

    def job(route: tuple[int, ...], work: list[float]) -> Iterator[Any]:
        arrived = env.now
        for group, minutes in zip(route, work, strict=True):
            with groups[group].request() as turn:
                yield turn
                yield env.timeout(minutes)
        totals["waited"] += env.now - arrived - sum(work)
        totals["finished"] += 1

    def arrivals() -> Iterator[Any]:
        while True:
            yield env.timeout(rng.exponential(2))
            route = ROUTES[int(3 * rng.random())]
            env.process(job(route, [rng.exponential(SERVICE[group]) for group in route]))

    env.process(arrivals())
    while True:
        env.run(until=env.now + 20)
        yield totals
        totals.update(waited=0.0, finished=0.0)


def network(first: float, seed: int) -> Iterator[float]:
    """Yield the customers in a Ciw network every 5 minutes: two desks share a rate of 3.2, and a fifth come back."""
    import ciw

    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1.0), None],
            service_distributions=[ciw.dists.Exponential(first), ciw.dists.Exponential(3.2 - first)],
            routing=[[0.0, 0.8], [0.25, 0.0]],
            number_of_servers=[1, 1],
        )
    )
    node, end = simulation.find_next_active_node(), 0
    while True:
        end += 5
        while node.next_event_date < end:
            simulation.current_time = node.next_event_date
            node = simulation.event_and_return_nextnode(node)
        yield sum(each.number_of_individuals for each in simulation.transitive_nodes)


class Endless(NamedTuple):
    model: Callable[..., Any]
    systems: list[dict[str, Any]]
    means: list[float]
    delta: float
    objective: str | None = None


def _machines(speeds: list[float], price: float, delta: float, **more: float) -> Endless:
    means = [erlang_wait(1, 1, 1 / speed) + price * speed for speed in speeds]
    return Endless(machine, [{"speed": speed, "price": price, **more} for speed in speeds], means, delta)


def _centres(waits: dict[int, float], delta: float) -> Endless:
    def handling(agents: int) -> float:
        return float(brentq(lambda each: erlang_wait(agents, 2, each) - waits[agents], 0.1, agents / 2 - 1e-6))

    return Endless(centre, [{"agents": n, "handling": handling(n)} for n in waits], list(waits.values()), delta)


def _weeks(cycle: int) -> Endless:
    """The best looks worst until the weekend."""
    swings = {20.0: 0, 20.6: 6, 20.7: 12, 21.0: 18}
    return Endless(week, [{"level": a, "swing": b, "cycle": cycle} for a, b in swings.items()], list(swings), 0.5)


def _approaches(time: float) -> Endless:
    """The best starts worst."""
    starts = {20.0: 24, 20.6: 21, 20.7: 19, 21.0: 17}
    return Endless(approach, [{"level": a, "start": b, "time": time} for a, b in starts.items()], list(starts), 0.5)


def _shop() -> Endless:
    """A Jackson network, so each group waits as if it stood alone. A job visits two thirds of them."""
    plans = [[2, 1, 1], [1, 2, 1], [1, 1, 2]]
    means = [sum(2 / 3 * erlang_wait(n, 1 / 3, time) for n, time in zip(plan, SERVICE, strict=True)) for plan in plans]
    return Endless(job_shop, [{"machines": plan} for plan in plans], means, 1.5, "mean(waited) / mean(finished)")


def _network() -> Endless:
    rates = [1.5, 1.7, 2.0]
    means = [1.25 / (rate - 1.25) + 1 / (3.2 - rate - 1) for rate in rates]
    return Endless(network, [{"first": rate} for rate in rates], means, 0.8)


PROBLEMS = {
    "busy": _machines([0.98, 1.03, 1.05, 1.07, 1.1, 1.13, 1.16, 1.2, 1.3], 100, 1.0),  # the first never settles
    "calm": _machines([1.2, 1.3, 1.4, 1.5, 1.7, 2.0], 6, 0.1),
    "centres": _centres(  # the largest fill last
        {4: 2.9, 6: 2.7, 8: 2.6, 10: 2.7, 12: 2.8, 16: 2.9, 20: 3.0, 25: 3.1, 30: 3.2, 40: 3.3, 50: 3.4, 60: 3.5}, 0.25
    ),
    "too full": _machines([1.2, 1.3, 1.4, 1.5, 1.7, 2.0], 6, 0.1, backlog=400),
    "week of hours": _weeks(168),
    "cycle of 365": _weeks(365),
    "slow approach": _approaches(300),
    "slower approach": _approaches(2000),
    "SimPy job shop": _shop(),
    "Ciw network": _network(),
}
