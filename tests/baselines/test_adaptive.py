"""The rule that learns its links."""

import numpy as np
import pytest

from aoip_gym import Network, evaluate, load_network
from aoip_gym.baselines import Adaptive, RoundRobin, Whittle
from aoip_gym.baselines.catalogue import usual_policies

from helpers.reference import OPTIONS, make, with_fading, with_fields

pytestmark = pytest.mark.slow


def cost(policy, network, slots=60_000):
    return evaluate(policy, network, slots=slots).average_penalty


def test_it_comes_near_a_rule_that_is_shown_the_levels():
    shown = load_network("drift-4", known_fading=True)
    told = cost(Whittle(shown), shown, 300_000)
    assert cost(Adaptive("drift-4"), "drift-4", 300_000) < 1.02 * told
    assert cost(Whittle("drift-4"), "drift-4", 300_000) > 1.05 * told


@pytest.mark.parametrize("name", ["lossy-4", "bursty-4"])
def test_it_costs_little_where_the_network_is_right(name):
    assert cost(Adaptive(name), name) < 1.02 * cost(Whittle(name), name)


def test_it_overcomes_chances_that_are_all_wrong():
    true = Network([1] * 4, success_probabilities=[0.1, 0.9, 0.15, 0.95])
    wrong = load_network(true, success_probabilities=[0.9, 0.1, 1, 0.2])
    best = cost(Whittle(true), true)
    assert cost(Adaptive(wrong), true) < 1.03 * best
    assert cost(Whittle(wrong), true) > 1.1 * best


@pytest.mark.parametrize("processors", [None, 6])
def test_it_stops_favouring_a_required_node_whose_link_is_better_than_stated(processors):
    true = Network(
        [2, 1, 3, 2, 1, 3, 2, 1],
        [1, 1, 9, 7, 8, 5, 6, 9],
        success_probabilities=0.9,
        min_throughputs=[0.18, 0.18] + [0] * 6,
        processors=processors,
    )
    wrong = load_network(true, success_probabilities=0.5)
    result = evaluate(Adaptive(wrong), true, slots=60_000)
    best = cost(Whittle(true), true)
    assert not result.unmet
    assert result.average_penalty < 1.03 * best
    assert cost(Whittle(wrong), true) > 1.2 * best


def test_it_is_told_neither_levels_nor_coherence():
    other = load_network("drift-4", fading={0.6: 0.1, 1: 0.9}, coherence_times=2)
    assert cost(Adaptive(other), "drift-4") == cost(Adaptive("drift-4"), "drift-4")


@pytest.mark.parametrize("seed", range(6))
def test_it_serves_every_node_under_any_fields(seed):
    options = list(OPTIONS)[seed % 5 :: 2]
    network = with_fading(with_fields(seed, 3, options=options), seed, known=seed == 0)
    result = evaluate(Adaptive(network), network, slots=30_000)
    assert not result.starved
    assert result.average_penalty < 1.15 * cost(Whittle(network), network, 30_000)


@pytest.mark.parametrize("fields", [{}, {"transmission_times": 3}, {"sample_periods": 4}])
def test_predict_learns_through_its_state(fields):
    true = Network([1, 1], success_probabilities=[0.05, 1], **fields)
    policy = Adaptive(load_network(true, success_probabilities=[1, 1]))

    def tries_of_the_weak_link(keeps_state):
        env = make(true)
        observation, _ = env.reset(seed=0)
        state = None
        actions = []
        for _ in range(900):
            action, state = policy.predict(observation, state if keeps_state else None)
            observation, *_ = env.step(action)
            actions.append(action)
        return np.count_nonzero(np.equal(actions, 0))

    assert tries_of_the_weak_link(True) < 0.97 * tries_of_the_weak_link(False)


def test_commands_run_it_where_links_are_in_doubt():
    assert "adaptive" in usual_policies(load_network("drift-4"))
    assert "adaptive" in usual_policies(load_network("lossy-4"), trusted=False)
    assert "adaptive" not in usual_policies(load_network("lossy-4"))


@pytest.mark.slow
def test_it_does_not_crowd_the_channel_with_tries_in_a_short_outage():
    fading = {"fading": {0: 0.3, 0.9: 0.7}, "coherence_times": 30, "known_fading": False}
    network = load_network("mixed-4", **fading)
    rules = Adaptive(network), RoundRobin(network)
    adaptive, in_turn = (evaluate(rule, network, slots=200_000).average_aoip for rule in rules)
    assert adaptive < 1.05 * in_turn
