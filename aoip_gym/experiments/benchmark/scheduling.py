"""The speed of a policy in the user's own loop."""

from collections.abc import Iterator

import gymnasium as gym

from aoip_gym.baselines import Whittle
from aoip_gym.experiments.benchmark.timing import ID, Row, race, stepper
from aoip_gym.scheduler import Scheduler


def scheduler(rounds: int) -> Iterator[Row]:
    """Scheduler"""
    slots, policy = 5000, Whittle("paper-20")
    finishes: list[list[int]] = [[] for _ in range(slots)]
    rehearsal = Scheduler(policy)
    for slot in range(slots):  # The events are worked out beforehand, as a step's actions are.
        for node in rehearsal.choose():
            if (end := slot + policy.network.processing_times[node]) < slots:  # type: ignore[operator]
                finishes[end].append(node)
        rehearsal.advance(rehearsal.choose(), finishes[slot])
    fresh = [Scheduler(policy) for _ in range(rounds + 1)]

    def loop() -> None:
        each = fresh.pop()
        for finished in finishes:
            each.advance(each.choose(), finished)

    ours, step = race(rounds, loop, stepper(gym.make(ID, network=policy.network), slots))
    detail = f"{slots / ours:,.0f}/s, {slots / step:,.0f}/s"
    yield Row("a slot of Whittle, 20 nodes, against a step", detail, ours / step, "x the time", 5)
