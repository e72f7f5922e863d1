"""The paper's stated figures and claims, each checked by computation."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from aoip_gym.baselines import BackOff, MaxWeight, Optimal, Power2
from aoip_gym.baselines.catalogue import PAPERS_POLICIES
from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.evaluation.running import evaluate
from aoip_gym.network import Network
from aoip_gym.relaxation.bound import lower_bound
from aoip_gym.support.arrays import Floats
from aoip_gym.support.rows import Rows

Claim = tuple[str, str, bool]
"""What the paper says, what we find, and whether the two agree."""

_NEAR = 1.05  # What we take near-optimal to mean.


def check_claims(sizes: Rows) -> Rows:
    """The table of claims, given the results on the 40 networks."""
    claims = (*_example(), *_sizes(sizes), *_nine_nodes(), _queues())
    return [
        {"paper": paper, "ours": ours, "verdict": "agrees" if agrees else "disagrees"}
        for paper, ours, agrees in claims
    ]


def _example() -> Iterator[Claim]:
    power2 = Power2("paper-example")
    back_off = BackOff("paper-example")
    intervals = (1 / lower_bound("paper-example").rates).round(1).tolist()
    yield "Example: 1/r is 2, 2.9, 6.5", f"{intervals}", intervals == [2, 2.9, 6.5]
    periods = power2.periods
    times = power2.basic_times
    claim = "Example: Power-2 has periods 2, 4, 8 and basic times 1, 2, 4"
    yield claim, f"{periods} and {times}", (periods, times) == ((2, 4, 8), (1, 2, 4))
    periods = back_off.periods
    yield "Example: Back-Off has periods 2, 3, 7", f"{periods}", periods == (2, 3, 7)


def _sizes(rows: Rows) -> Iterator[Claim]:
    def column(policy: str, name: str) -> Floats:
        return np.array([row[name] for row in rows if row["policy"] == policy])

    nodes = column("power2", "nodes")
    power2, back_off, max_weight = (column(name, "ratio") for name in PAPERS_POLICIES)
    load = load_network("paper-5").load
    yield "A group of five has a load of about 0.12", f"{load:.4f}", round(load, 2) == 0.12
    worst = max(power2.max(), back_off.max(), max_weight.max())
    yield "All three policies are 2-optimal", f"at most {worst:.3f} x the bound", worst <= 2
    for claim, ratios in (
        ("Max-Weight is near-optimal", max_weight),
        ("Back-Off is near-optimal", back_off),
        ("Power-2 is near-optimal (introduction)", power2),
    ):
        ours = f"{ratios.mean() - 1:.2%} above the bound on average, {ratios.max() - 1:.2%} at most"
        yield claim, ours, ratios.mean() <= _NEAR
    large = nodes >= 100
    wins = max_weight[large] < back_off[large]
    yield (
        "Max-Weight slightly beats Back-Off on large networks",
        f"on {wins.sum()} of the {large.sum()} from 100 nodes, "
        f"by {1 - (max_weight / back_off)[large].mean():.2%} on average",
        bool(wins.all()),
    )
    ages = column("max-weight", "average_aoip")
    rise = np.ptp(ages[nodes <= 40]) / ages[0]
    yield "AWSAoIP is flat up to 40 nodes", f"Max-Weight's varies by {rise:.2%}", rise < 0.02
    fit = np.corrcoef(nodes[nodes > 40], ages[nodes > 40])[0, 1] ** 2
    yield "It then grows linearly", f"a line fits Max-Weight's with R^2 = {fit:.3f}", fit > 0.98


def _nine_nodes() -> Iterator[Claim]:
    network = load_network("paper-max-age")
    limits = np.array(BackOff(network).max_aoip)
    back_off, max_weight = (evaluate(each(network), network) for each in (BackOff, MaxWeight))
    for name, stated, result in (("Back-Off", 199.5, back_off), ("Max-Weight", 202.0, max_weight)):
        average = result.average_aoip
        yield (
            f"Nine nodes: {name}'s AWSAoIP is {stated}",
            f"{average:.4f} by the paper's definition; the sum over the nodes is {9 * average:.1f}",
            abs(average - stated) < 0.05,
        )
    for claim, result, expected in (
        ("Nine nodes: Back-Off keeps within Corollary 1's limits", back_off, True),
        ("Nine nodes: Max-Weight has no such guarantee", max_weight, False),
    ):
        ours = ", ".join(
            f"node {node} reaches {result.node_max_aoip[node]:.0f} (limit {limits[node]})"
            for node in (0, 8)
        )
        yield claim, ours, (result.node_max_aoip <= limits).all() == expected
    yield (
        "Max-Weight has the lowest average in simulation (abstract)",
        f"on the nine nodes it has {max_weight.average_aoip:.4f}, "
        f"and Back-Off {back_off.average_aoip:.4f}",
        max_weight.average_aoip <= back_off.average_aoip,
    )


def _queues() -> Claim:
    dropping = Network([4, 5], [1, 4])
    queueing = dataclasses.replace(dropping, on_busy="queue")
    without, with_queue = (
        evaluate(Optimal(each), each).average_aoip for each in (dropping, queueing)
    )
    return (
        "Queues are not needed for optimality",
        f"with D = 4, 5 and w = 1, 4 the optimum is {without:g}, and {with_queue:g} with queues; "
        "the bound holds either way",
        with_queue >= without,
    )
