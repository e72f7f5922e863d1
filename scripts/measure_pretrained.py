"""The shipped agent's figures in docs/results.md: ``measure_pretrained.py PART [AGENT]``."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import cyclopts
import numpy as np

from aoip_gym import Network, NetworkGenerator, evaluate
from aoip_gym.agents import load_agent
from aoip_gym.agents.curriculum import mixed_network, real_size_network, sharing_network
from aoip_gym.baselines import MaxAgeFirst, MaxWeight, Optimal, RoundRobin, Whittle
from aoip_gym.baselines.planning import product
from aoip_gym.network.fields import NODE_FIELDS, ON_BUSY

FIRST_SEED = 2_000_000  # Training and tuning must keep away from the seeds from here on.

SINGLES = ("tails", "periods", "arrivals", "bursts")
MIXES = [(each,) for each in SINGLES] + list(itertools.combinations(SINGLES, 2))


def policies(network: Network, source: str) -> dict[str, Any]:
    """The agent and the baselines that it is measured against."""
    agent = load_agent(source, network)
    return {"agent": agent, "whittle": Whittle(network), "max-weight": MaxWeight(network)}


def report(title: str, rows: list[dict[str, Any]], references: list[float]) -> None:
    """Print each policy's AWSAoIP over the references."""
    for name in rows[0]:
        results = [row[name] for row in rows]
        ratios = np.array([each.average_aoip for each in results]) / references
        print(
            f"{title}, {name}: mean {ratios.mean():.4f}, from {ratios.min():.4f} to "
            f"{ratios.max():.4f}, below 1 on {(ratios < 1 - 1e-9).sum()} of {len(rows)}; starves "
            f"on {sum(bool(each.starved) for each in results)}, misses a requirement on "
            f"{sum(bool(each.unmet) for each in results)}",
            flush=True,
        )


def results_on(network: Network, source: str, slots: int) -> dict[str, Any]:
    """Each policy's evaluation."""
    found = policies(network, source).items()
    return {name: evaluate(policy, network, slots=slots) for name, policy in found}


def against_max_weight(title: str, networks: list[Network], source: str, slots: int) -> None:
    """Report over Max-Weight's AWSAoIP."""
    rows = [results_on(each, source, slots) for each in networks]
    report(f"{title}, over max-weight", rows, [row["max-weight"].average_aoip for row in rows])


def against_the_rules(title: str, networks: list[Network], source: str, slots: int) -> None:
    """Report the agent's cost over that of the best rule on each network."""
    ratios, hand_overs = [], 0
    for number, network in enumerate(networks):
        agent = load_agent(source, network)
        rules = (rule(network) for rule in (MaxWeight, Whittle, RoundRobin, MaxAgeFirst))
        own, *others = (evaluate(each, network, slots=slots) for each in (agent, *rules))
        best = min(each.average_penalty for each in others if not each.unmet)
        ratios.append(own.average_penalty / best)
        hand_overs += any(note.startswith("hands over") for note in agent.notes)
        error = own.standard_error / best
        print(f"{number}: {len(network)} nodes, {ratios[-1]:.4f} +/- {error:.4f}", *agent.notes[:1])
    print(
        f"{title}, over the best rule: mean {np.mean(ratios):.4f}, from {min(ratios):.4f} to "
        f"{max(ratios):.4f}; hands over on {hand_overs} of {len(ratios)}",
        flush=True,
    )


def small_network(size: int, on_busy: str, seed: int, mix: tuple[str, ...]) -> Network:
    """The nodes take the options of `mix` in turn. Two on one node would seldom fit `Optimal`."""
    sources = [mixed_network(size, on_busy, seed, (option,)) for option in mix]
    fields: dict[str, Any] = {
        name: [getattr(sources[node % len(mix)], name)[node] for node in range(size)]
        for name in NODE_FIELDS
        if name != "names"
    }
    return Network(**fields, on_busy=on_busy)


def solved(count: int, first_seed: int) -> Iterator[tuple[Network, float]]:
    """Each mix of one or two options in turn, at 4 nodes or the most that is quick to solve."""
    seeds = itertools.count(first_seed)
    product.MAX_MOVES = 10_000_000  # A search of the largest size would take minutes.
    for case in range(count):
        mix, on_busy = MIXES[case % len(MIXES)], ON_BUSY[case // len(MIXES) % len(ON_BUSY)]
        for size in itertools.chain([4, 3, 3], itertools.repeat(2)):
            network = small_network(size, on_busy, next(seeds), mix)
            try:
                optimum = Optimal(network).average_aoip
            except product.TooLargeError:
                continue
            yield network, optimum
            break


def main(
    part: Literal["small", "mixed", "plain", "sharing", "real"], source: str = "pretrained"
) -> None:
    """Measure an agent on random networks.

    Args:
        part: 60 small networks with options against the optimum, 100 of 3 to 200 nodes with
            options, 160 without, 48 with shared processors or long transmissions, or 12 of
            real size.
    """
    warnings.filterwarnings("ignore", "slots is raised|on this network the agent hands over")
    sizes = list(enumerate(np.geomspace(3, 200, 100).round().astype(int).tolist()))
    if part == "small":
        networks, optima = zip(*solved(60, FIRST_SEED), strict=True)
        print("networks by size:", np.bincount(list(map(len, networks))))
        report(
            "over the optimum", [results_on(each, source, 10**6) for each in networks], [*optima]
        )
    elif part == "sharing":
        sharing = []
        for at, size in enumerate(np.geomspace(3, 40, 48).round().astype(int).tolist()):
            channels, scale = 1 + at % min(1 + size // 6, 3), (1, 1, 2, 1, 5)[at % 5]
            on_busy = ("drop", "queue", "drop", "preempt")[at % 4]
            sharing.append(sharing_network(size, channels, on_busy, scale, FIRST_SEED + at))
        against_the_rules("sharing", sharing, source, 100_000)
    elif part == "real":
        counts = enumerate(np.geomspace(2, 20, 12).round().astype(int).tolist())
        real = [real_size_network(size, ON_BUSY[at % 3], FIRST_SEED + at) for at, size in counts]
        against_the_rules("real size", real, source, 10**6)
    elif part == "mixed":
        mixed = [mixed_network(size, ON_BUSY[at % 3], FIRST_SEED + at) for at, size in sizes]
        against_max_weight("with options", mixed, source, 100_000)
    else:
        reliable = [NetworkGenerator(size).sample(FIRST_SEED + at) for at, size in sizes]
        against_max_weight("reliable", reliable, source, 100_000)
        for model in ON_BUSY:
            kind: dict[str, Any] = {"load": (0.2, 1.5), "success_probabilities": (0.2, 1)}
            lossy = [
                NetworkGenerator(size, **kind, on_busy=model).sample(FIRST_SEED + size)
                for size in range(3, 23)
            ]
            against_max_weight(f"lossy, {model}", lossy, source, 300_000)


if __name__ == "__main__":
    cyclopts.run(main)
