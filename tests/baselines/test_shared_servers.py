"""The rules on shared processors, beside the scenarios: small, odd and large networks."""

import math
import pickle

import numpy as np
import pytest

from aoip_gym import Network, evaluate, load_network, lower_bound
from aoip_gym.agents import load_agent
from aoip_gym.baselines import Adaptive, IndexPolicy, MaxAgeFirst, MaxWeight, RoundRobin, Whittle
from aoip_gym.experiments.benchmark.servers import copies_of
from aoip_gym.signals.quotas import quota_of

RULES = [MaxWeight, Whittle]


def cost(policy, slots=4000):
    result = evaluate(policy, policy.network, slots=slots)
    assert not result.starved
    return result.average_penalty


def small_server(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 6))
    periods = rng.integers(1, 5, size) if rng.random() < 0.4 else np.ones(size, int)
    return Network(
        rng.integers(1, 9, size),
        rng.integers(1, 10, size),
        processors=int(rng.integers(1, size)),
        channels=int(rng.integers(1, 3)),
        on_busy=str(rng.choice(["drop", "queue", "preempt"])),
        transmission_times=rng.integers(1, 4, size),
        sample_periods=periods,
        sample_phases=rng.integers(0, periods),
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("times", "fields", "expected"),
    [
        ([3, 1], {"transmission_times": [3, 1]}, 6.5),
        ([8, 8], {"on_busy": "queue", "sample_periods": 3}, 17.5),
        (
            [5, 5],
            {
                "channels": 2,
                "transmission_times": [1, 3],
                "on_busy": "queue",
                "sample_periods": [1, 4],
                "sample_phases": [0, 1],
            },
            12,
        ),
    ],
)
def test_two_nodes_take_turns_at_one_processor(rule, times, fields, expected):
    assert cost(rule(Network(times, processors=1, **fields))) == pytest.approx(expected)


def test_whittle_does_not_preempt_a_service_for_nothing():
    chances = [1, 0.4, 0.8, 1]
    network = Network(
        [5, 2, 2, 2], channels=2, processors=2, on_busy="preempt", sample_probabilities=chances
    )
    assert cost(Whittle(network), 20_000) < cost(RoundRobin(network), 20_000)


def test_on_random_small_servers_no_rule_starves_a_node_or_loses_to_round_robin():
    behind = 0
    for seed in range(40):
        network = small_server(seed)
        in_turn = cost(RoundRobin(network))
        behind += sum(cost(rule(network)) > 1.1 * in_turn for rule in RULES)
    assert behind <= 2


@pytest.mark.parametrize("rule", RULES)
def test_a_large_server_comes_close_to_the_bound(rule):
    one = load_network("server-12")
    assert cost(rule(copies_of(one, 50)), 6000) < 1.02 * lower_bound(one, "tight").value


@pytest.mark.parametrize(
    ("rule", "fields"),
    [
        (MaxAgeFirst, {"processing_times": [4, 2, 2], "transmission_times": [3, 2, 1]}),
        (
            MaxWeight,
            {
                "processing_times": [4, 7, 4],
                "transmission_times": [1, 3, 2],
                "sample_periods": [4, 3, 1],
                "sample_phases": [3, 0, 0],
            },
        ),
    ],
)
def test_ties_do_not_put_copies_out_of_step(rule, fields):
    one = Network(channels=2, processors=1, **fields)
    assert cost(rule(copies_of(one, 3))) == pytest.approx(cost(rule(one)))


@pytest.mark.parametrize("rule", RULES)
def test_short_and_long_services_mix_at_any_size(rule):
    one = Network(
        [22, 17, 12, 3, 2, 1, 1, 2, 3, 1],
        [4, 9, 2, 7, 1, 10, 5, 3, 8, 6],
        success_probabilities=[0.9, 0.7, 0.8, 0.6, 0.95, 0.75, 0.85, 0.9, 0.7, 0.8],
        transmission_times=[6, 5, 3] + [1] * 7,
        channels=2,
        processors=2,
    )
    alone, four, forty = (cost(rule(copies_of(one, count)), 5000) for count in (1, 4, 40))
    assert alone > four > forty
    assert forty < 1.03 * lower_bound(one, "tight").value


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("server-4", {MaxWeight: 89.875, Whittle: 75.691, RoundRobin: 119.5}),
        ("uplink-4", {MaxWeight: 61.625, Whittle: 57.438, RoundRobin: 83.5}),
        ("server-12", {MaxWeight: 107.19, Whittle: 104.12, RoundRobin: 172.03}),
        ("battery-2", {MaxWeight: 102.34, Whittle: 99.49}),
    ],
)
def test_no_rule_costs_more_than_in_the_third_release(name, released):
    for rule, earlier in released.items():
        result = evaluate(rule(name), name, slots=100_000)
        assert result.average_penalty <= earlier + 3 * result.standard_error + 1e-3


def test_processors_are_kept_back_only_where_that_pays():
    quota = quota_of(load_network("server-4"))
    assert (quota.is_long.tolist(), quota.processors) == ([False, False, True, True], 1)
    assert quota_of(load_network("server-4", weights=[1, 1, 20, 20])) is None
    needy = load_network("server-4", min_throughputs=[0, 0, 0.04, 0.04])
    assert quota_of(needy) is None
    assert not evaluate(MaxWeight(needy), needy, slots=20_000).unmet


def test_max_weight_spreads_a_power_budget():
    network = load_network("lossy-4", battery_sizes=1000, harvest_probabilities=0.1)
    assert cost(MaxWeight(network), 300_000) == pytest.approx(166, rel=0.015)


def test_max_weight_serves_a_near_deadline_before_a_far_one():
    assert cost(MaxWeight("deadline-4"), 200_000) < 1.2  # The optimum is 1.059.


def test_max_weight_meets_a_deadline_that_the_bound_gives_up():
    assert cost(MaxWeight("junction-16")) < 2.2  # By the bound's intervals it is 2.4.


@pytest.mark.slow
def test_max_weight_keeps_trying_a_link_whose_outage_will_last():
    network = load_network("outage-12", known_fading=True)
    costs = [evaluate(rule(network), network).average_aoip for rule in RULES]
    assert costs[0] < 1.03 * costs[1]


@pytest.mark.slow
def test_a_score_by_age_starves_nobody():
    assert cost(IndexPolicy("uplink-4", lambda node: node.aoiu)) < 90


@pytest.mark.slow
def test_a_score_sees_its_misses_and_only_the_mean_of_a_hidden_level():
    def score(node):
        is_mean = abs(node.chance - 0.5) < 1e-6
        return node.aoip if is_mean and node.misses < 3 else -math.inf

    result = evaluate(IndexPolicy("drift-4", score), "drift-4")
    assert result.starved == (0, 1, 2, 3)  # Each is given up at its third loss in a row.


@pytest.mark.slow
def test_the_shipped_agent_hands_a_large_server_over():
    network = copies_of(load_network("server-12"), 50)
    with pytest.warns(UserWarning, match="needs more than 8 new transmissions"):
        assert load_agent("pretrained", network).hand_over == "Whittle"


@pytest.mark.slow
def test_the_shipped_agent_hands_hidden_fading_over_to_the_rule_that_learns():
    with pytest.warns(UserWarning, match="hands over to Adaptive"):
        agent = load_agent("pretrained", "drift-4")
    expected = evaluate(Adaptive("drift-4"), "drift-4").average_aoip
    for each in (agent, pickle.loads(pickle.dumps(agent))):
        assert evaluate(each, "drift-4").average_aoip == expected
