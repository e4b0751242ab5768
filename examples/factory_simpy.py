"""How many machines should a factory that never closes have? A SimPy model, with its warm-up and run length found.

pip install simpy
python factory_simpy.py
"""

import simpy

import shortlist

MINUTES_BETWEEN_ORDERS, CUTTING_MINUTES, WELDING_MINUTES = 10, 17, 26
CUTTER_COST, WELDER_COST = 30, 20  # an hour
WAITING_COST = 8  # an order-hour


def factory(cutters, welders, rng):
    """Yield each hour's figures, for ever. The factory starts empty, so its first hours are too good to be true."""
    env = simpy.Environment()
    cutting, welding = simpy.Resource(env, cutters), simpy.Resource(env, welders)

    def order(cutting_minutes, welding_minutes):
        for machines, minutes in ((cutting, cutting_minutes), (welding, welding_minutes)):
            with machines.request() as turn:
                yield turn
                yield env.timeout(minutes)

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(MINUTES_BETWEEN_ORDERS))
            env.process(order(rng.gamma(2, CUTTING_MINUTES / 2), rng.gamma(2, WELDING_MINUTES / 2)))

    env.process(arrivals())
    while True:
        env.run(until=env.now + 60)
        waiting = len(cutting.queue) + len(welding.queue)
        yield {"cost": CUTTER_COST * cutters + WELDER_COST * welders + WAITING_COST * waiting, "waiting": waiting}


if __name__ == "__main__":
    plans = {"cutters": [2, 3], "welders": [3, 4]}
    result = shortlist.select(factory, plans, objective="cost", goal="min", delta=5, warmup="auto", seed=1)
    print(result)
