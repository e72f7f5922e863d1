import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from aoip_gym import Network, NetworkGenerator, evaluate, lower_bound
from aoip_gym.baselines import BackOff, MaxWeight, Optimal, Planner, Power2, Schedule

from helpers.reference import networks

KNOWN = [
    ("paper-example", 295 / 9),
    ("mixed-4", 74.65),
    (Network([5, 7, 3, 7], [14, 18, 4, 16]), 891 / 7),
    ("paper-max-age", 199.5 / 9),
]


@pytest.mark.parametrize("solver", [Optimal, Planner])
@pytest.mark.parametrize(("network", "optimum"), KNOWN)
def test_known_optima(solver, network, optimum):
    policy = solver(network)
    replay = evaluate(Schedule(network, policy.cycle), network)
    assert (policy.average_aoip, replay.average_aoip) == pytest.approx((optimum, optimum))
    assert replay.exact


def best_short_cycle(network, longest):
    """The best of every cycle up to this length, each played in the environment itself."""
    import gymnasium as gym

    best = np.inf
    for length in range(1, longest + 1):
        cycles = np.array(list(itertools.product(range(len(network) + 1), repeat=length)))
        envs = gym.make_vec("AoIP-v0", len(cycles), network=network)
        envs.reset(seed=0)
        for _ in range(3):  # A processor's state may take up to three laps to repeat.
            laps = [envs.step(actions) for actions in np.tile(cycles, 6).T]
        served = laps[-1][0].reshape(len(cycles), -1, len(network))[:, 3].max(axis=1) < 12 * length
        best = -np.mean([lap[1] for lap in laps], axis=0)[served].max(initial=-best)
    return best


@settings(max_examples=12)
@given(networks(max_size=3, max_time=3, models=["drop", "queue", "preempt"]))
@pytest.mark.slow
def test_optimal_against_brute_force(network):
    optimal, longest = Optimal(network), 8 - len(network)
    brute = best_short_cycle(network, longest)
    assert optimal.average_aoip == pytest.approx(evaluate(optimal, network).average_aoip)
    assert lower_bound(network, "tight").value - 1e-9 <= optimal.average_aoip <= brute + 1e-9
    if len(optimal.cycle) <= longest:
        assert optimal.average_aoip == pytest.approx(brute)


def test_a_cap_that_matters_is_raised():
    # The heavy node takes every other slot, which holds the others past their first caps.
    assert Optimal(Network([2, 5, 3], [500, 1, 1])).average_aoip == pytest.approx(1765 / 3)


def test_a_queue_can_lower_the_optimum_of_a_reliable_network():
    network = Network([4, 5], [1, 4])
    queued = dataclasses.replace(network, on_busy="queue")
    assert Optimal(network).average_aoip == pytest.approx(19.5)
    assert evaluate(Optimal(queued), queued).average_aoip == pytest.approx(19.35)


@pytest.mark.parametrize("network", ["paper-45", NetworkGenerator(5000).sample(0)])
def test_a_large_network_is_pointed_to_the_planner(network):
    with pytest.raises(ValueError, match=r"too large for Optimal.*Planner"):
        Optimal(network)


def test_the_planner_refuses_lossy_networks():
    with pytest.raises(ValueError, match="needs a reliable channel"):
        Planner("lossy-4")


@settings(max_examples=15)
@given(networks(max_size=9, max_time=40))
def test_the_planner_is_exact_and_never_worse_than_the_paper(network):
    planner = Planner(network, effort=0.02)
    result = evaluate(planner, network)
    assert result.exact
    assert result.average_aoip == pytest.approx(planner.average_aoip, rel=1e-12)
    for policy in (Power2, BackOff, MaxWeight):
        assert planner.average_aoip <= evaluate(policy(network), network).average_aoip * (1 + 1e-12)


@pytest.mark.parametrize(("name", "ratio"), [("paper-45", 1.005), ("paper-100", 1.0003)])
def test_the_planner_beats_max_weight_at_the_papers_sizes(name, ratio):
    assert Planner(name, effort=0.1).average_aoip < ratio * lower_bound(name).value


def test_the_planner_is_repeatable():
    first, second, other = (Planner("paper-20", seed=seed, effort=0.02).cycle for seed in (1, 1, 2))
    assert first == second != other
