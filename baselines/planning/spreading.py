"""Cycles in which every node's packets are evenly spaced. They suit a full channel."""

import numpy as np

from aoip_gym.baselines.planning.cycles import CycleProblem
from aoip_gym.jit.compiling import kernel
from aoip_gym.jit.streams import new_stream, uniform
from aoip_gym.support.arrays import Floats, Ints

MAX_PHASES = 256  # How many first slots a node tries at most.


def packet_counts(problem: CycleProblem, length: int) -> Ints:
    """How often each node should send in a cycle of this length, were there no clashes."""
    most = length // problem.times
    if most.sum() <= length:
        return most
    roots = np.sqrt(problem.weights)
    low = 0.0
    high = length / np.sqrt(problem.weights.min())

    def counts(level: float) -> Ints:
        # The nth packet pays while ``n * (n - 1) <= w * level**2``.
        return np.minimum(0.5 + np.hypot(0.5, roots * level), most).astype(np.int64)

    for _ in range(50):
        middle = (low + high) / 2
        if counts(middle).sum() <= length:
            low = middle
        else:
            high = middle
    fitting = counts(low)
    fitting[np.flatnonzero(counts(high) > fitting)[: length - fitting.sum()]] += 1
    return fitting


def promising_lengths(problem: CycleProblem, longest: int, count: int) -> list[int]:
    """The cycle lengths that the nodes' periods divide best."""
    kinds, repeats = np.unique([problem.times, problem.weights], axis=1, return_counts=True)
    times, weights = kinds
    price = problem.price
    shortest = max(len(problem.times), int(problem.times.max()))
    stride = 1 + (longest - shortest) * len(times) // 10**7
    lengths = np.arange(max(longest, shortest), shortest - 1, -stride)[::-1, None]
    below = np.floor(lengths / np.maximum(times, np.sqrt(2 * price / weights)))

    def costs(packets: Floats) -> Floats:
        gap = lengths / np.clip(packets, 1, lengths // times)
        return weights * (gap + gap % 1 * (1 - gap % 1) / gap) / 2 + price / gap

    totals = np.minimum(costs(below), costs(below + 1)) @ repeats
    # Of lengths that are as good, prefer the short, which are easier to search and to use.
    ranking = np.argsort(totals * (1 + 2e-5 * lengths[:, 0] / longest), kind="stable")
    return lengths[ranking[:count], 0].tolist()


@kernel
def _choose_phases(
    nodes: Ints, counts: Ints, pressures: Floats, load: Floats, sweeps: int, stream: Ints
) -> Ints:
    """Anneal these nodes' first slots, so that they clash little with each other and `load`."""
    length = len(load)
    phases = np.zeros(len(counts), dtype=np.int64)
    for sweep in range(sweeps):
        heat = 1 - (sweep + 1) / sweeps
        for node in nodes:
            count = counts[node]
            offsets = np.arange(count) * length // count
            for offset in offsets[: count if sweep else 0]:
                load[(phases[node] + offset) % length] -= pressures[node]
            least = 1e300
            noise = (0.5 * heat + 1e-6) * pressures[node] * count**0.5
            span = (length + count - 1) // count
            stride = 1 + span // MAX_PHASES
            for phase in range(int(uniform(stream, 0) * stride), span, stride):
                clashes = noise * np.log(-np.log(uniform(stream, 0) + 1e-300)) / 2
                for offset in offsets:
                    clashes += load[phase + offset]
                if clashes < least:
                    least = clashes
                    phases[node] = phase
            for offset in offsets:
                load[phases[node] + offset] += pressures[node]
    return phases[nodes]


@kernel
def _claim_nearest(cycle: Ints, slots: Ints, senders: Ints) -> None:
    """Put each sender in the free slot (-1) that is nearest to the one it wants."""
    for index in range(len(slots)):
        shift = 0
        while cycle[(slots[index] + shift) % len(cycle)] >= 0:
            shift = -shift if shift > 0 else 1 - shift
        cycle[(slots[index] + shift) % len(cycle)] = senders[index]


def spread(problem: CycleProblem, length: int, sweeps: int, rng: np.random.Generator) -> Ints:
    """A first draft of a cycle, in which some packets may still be too close together.

    Nodes that send as often as their processors allow cannot give way, so they choose first.
    """
    size = len(problem.times)
    counts = packet_counts(problem, length)
    rigid = length < counts * (problem.times + 0.5)
    pressures = np.sqrt(np.where(rigid, problem.delay_costs, problem.weights))
    load = np.zeros(length)
    stream = np.array([new_stream(rng)])

    def wishes(nodes: Ints, sweeps: int) -> tuple[Ints, Ints]:
        phases = _choose_phases(nodes, counts, pressures, load, sweeps, stream)
        senders = np.repeat(nodes, counts[nodes])
        own = counts[nodes]
        ranks = np.arange(len(senders)) - np.repeat(own.cumsum() - own, own)
        return np.repeat(phases, own) + ranks * length // counts[senders], senders

    order = np.argsort(-pressures, kind="stable")
    cycle = np.full(length, -1)
    _claim_nearest(cycle, *wishes(order[rigid[order]], sweeps))
    load[:] = (cycle >= 0) * pressures[~rigid].sum() / max((~rigid).sum(), 1)
    slots, senders = wishes(order[~rigid[order]], 1 + sweeps // 8)
    idle = length - counts.sum()
    slots = np.append(slots, np.arange(idle) * length // max(idle, 1))
    cycle[cycle < 0] = np.append(senders, np.full(idle, size))[np.argsort(slots, kind="stable")]
    return cycle
