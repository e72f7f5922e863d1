"""The baselines under the fields from `channels` on."""

import dataclasses

import pytest

from aoip_gym import Network, evaluate, load_network, lower_bound
from aoip_gym.baselines import BackOff, MaxWeight, Optimal, Planner, Power2, Whittle
from aoip_gym.baselines.catalogue import build_policy, usual_policies

from helpers.reference import FIELDS, MODELS, OPTIONS, play, with_fields

pytestmark = pytest.mark.filterwarnings("ignore:too few slots")

# The best of five simple index rules, from an independent simulator.
INDEX_RULES = {
    "channels-4": 82.40,
    "long-4": 109.4,
    "server-4": 89.9,
    "uplink-4": 61.6,
    "square-4": 586.3,
    "deadline-4": 1.18,
    "server-12": 115.2,
}


@pytest.mark.parametrize("name", INDEX_RULES)
def test_the_better_rule_matches_simple_index_rules(name):
    best = min(evaluate(rule(name), name).average_penalty for rule in (MaxWeight, Whittle))
    assert best <= 1.01 * INDEX_RULES[name]


@pytest.mark.parametrize("name", [*INDEX_RULES, "battery-2", "unforeseen-3"])
def test_no_rule_starves_a_node_of_a_scenario(name):
    network = load_network(name)
    for rule in usual_policies(network):
        assert evaluate(build_policy(rule, network), network, slots=50_000).starved == (), rule


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(5))
def test_no_rule_starves_a_node_of_a_random_network(seed, model):
    fields = [each for each in FIELDS if each != "penalties"]  # Under those it can pay.
    network = with_fields(seed, 4, fields[: 3 + seed % 3], model=model)
    for rule in usual_policies(network):
        assert evaluate(build_policy(rule, network), network, slots=20_000).starved == (), rule


@pytest.mark.parametrize("penalty", ["log", "power 0.3"])
@pytest.mark.parametrize("processors", [1, None])
def test_a_penalty_that_rises_ever_more_slowly_is_not_given_up(penalty, processors):
    network = Network(
        [{1: 0.5, 3: 0.5}, 2],
        success_probabilities=0.7,
        processors=processors,
        penalties=[penalty, "power 2"],
        battery_sizes=[2, None],
        harvest_probabilities=0.7,
    )
    for rule in (MaxWeight, Whittle):
        assert evaluate(rule(network), network, slots=20_000).starved == (), rule


@pytest.mark.parametrize("rule", usual_policies(load_network("server-12")))
def test_predict_follows_the_compiled_run(rule):
    network = with_fields(4, 3, FIELDS[:-1], model="drop")
    network = dataclasses.replace(network, success_probabilities=1, harvest_probabilities=1)
    policy = build_policy(rule, network)
    result = evaluate(policy, network, slots=3000)
    _, actions, rewards = play(policy, result.warmup + result.slots)
    assert actions.shape[1:] == (network.channels,)
    assert -rewards[-result.slots :].mean() == pytest.approx(
        result.average_penalty, abs=6 * result.standard_error + 1e-9
    )


ONE_FIELD = {
    "channels": {"channels": 2},
    "transmission_times": {"transmission_times": 2},
    "processors": {"processors": 1},
    "penalties": {"penalties": "log"},
    "battery_sizes": {"battery_sizes": 2, "harvest_probabilities": 0.5},
    "foresight": {"foresight": False},
}


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("policy", [Power2, BackOff, Planner])
def test_fixed_periods_and_the_planner_refuse_each_field_by_name(policy, field):
    with pytest.raises(ValueError, match=f"(?i){policy.__name__}.*{field}"):
        policy(Network([3, 2], **ONE_FIELD[field]))


def test_the_other_solvers_refuse_by_name():
    with pytest.raises(ValueError, match="Optimal does not take min_throughputs"):
        Optimal(Network([3, 2], channels=2, **OPTIONS["throughputs"]))
    with pytest.raises(ValueError, match=r"cvxpy.* does not take penalties"):
        lower_bound("square-4", "cvxpy")


@pytest.mark.parametrize("rule", [MaxWeight, Whittle, Optimal])
@pytest.mark.slow
def test_a_policy_refuses_a_network_with_other_channels(rule):
    two = Network([3, 2], channels=2)
    for own, other in [(two, Network([3, 2])), (Network([3, 2]), two)]:
        with pytest.raises(ValueError, match="built for another network"):
            evaluate(rule(own), other)
