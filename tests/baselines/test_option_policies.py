"""The baselines and `evaluate` under the model options."""

import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, evaluate, load_network, lower_bound
from aoip_gym.baselines import BackOff, MaxAgeFirst, MaxWeight, Planner, Schedule, Whittle
from aoip_gym.baselines.catalogue import build_policy, summary, usual_policies

from helpers.reference import MODELS, OPTIONS, PacketModel, with_options


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("option", [*OPTIONS, "all"])
def test_every_baseline_serves_every_node_and_keeps_above_the_bound(option, model):
    network = with_options(*{option} - {"all"}, model=model)
    bound = lower_bound(network, "water-filling" if option == "all" else "tight").value
    for name in usual_policies(network):
        result = evaluate(build_policy(name, network), network, slots=40_000)
        assert result.average_aoip < 3 * bound + 30, name
        assert result.unmet or result.average_aoip >= bound - 4 * result.standard_error - 1e-6
        assert name not in ("max-weight", "whittle") or not result.unmet
        assert name in ("power2", "round-robin", "randomized") or not result.wasteful_share
    assert BackOff(network).max_aoip is None
    with pytest.raises(ValueError, match="the planner takes no model options"):
        Planner(network)


@pytest.mark.parametrize(
    ("name", "papers", "aware"),
    [
        ("tail-4", 175.7, 167.2),
        ("tail-preempt-4", 175.7, 80.4),
        ("periodic-4", 89.9, 86.4),
        ("arrivals-4", 97.0, 95.2),
        ("bursty-4", 184.4, 121.1),
        ("throughput-4", None, 106.9),
    ],
)
def test_aware_rules_recover_what_the_papers_loses(name, papers, aware):
    network = load_network(name)
    blind, *ours = (
        evaluate(build_policy(policy, network), network)
        for policy in ("paper-max-weight", "max-weight", "whittle")
    )
    if papers is None:
        assert blind.unmet == (0, 3)
    else:
        assert blind.average_aoip == pytest.approx(papers, abs=0.06 + 4 * blind.standard_error)
    assert min(each.average_aoip for each in ours) < 1.01 * aware
    assert not any(each.unmet for each in ours)


@pytest.mark.parametrize("policy", [MaxWeight, Whittle])
@pytest.mark.parametrize("model", MODELS)
def test_predict_follows_the_compiled_run(policy, model):
    network = with_options(model=model)
    built = policy(network)
    compiled = evaluate(built, network, slots=2000)
    called = evaluate(lambda observation: built.predict(observation)[0], network, slots=2000)
    assert called.average_aoip == pytest.approx(compiled.average_aoip, rel=1e-12)


@pytest.mark.parametrize("policy", [MaxWeight, Whittle])
def test_nodes_that_are_too_many_for_chains_are_still_served(policy):
    options = {"burst_lengths": (2, 9), "sample_periods": (1, 5), "tail_probabilities": (0, 0.2)}
    network = NetworkGenerator(
        60, success_probabilities=(0.5, 1), min_throughputs=(0, 0.01), **options
    ).sample(0)
    result = evaluate(policy(network), network, slots=40_000)
    assert result.ratio < 1.5
    assert not result.unmet


@pytest.mark.parametrize("policy", [BackOff, MaxAgeFirst, MaxWeight, Whittle])
def test_a_node_with_nothing_new_does_not_hold_the_channel(policy):
    network = Network([1, 1], sample_periods=[20, 1], sample_probabilities=[0.5, 1])
    assert evaluate(policy(network), network, slots=20_000).node_mean_aoip[1] < 3


@pytest.mark.parametrize("policy", [MaxWeight, Whittle])
@pytest.mark.parametrize(
    ("time", "required", "fields"),
    [
        (8, 0.115, {"success_probabilities": 0.3, "on_busy": "queue"}),
        (3, 0.26, {"sample_probabilities": [0.3, 1], "on_busy": "queue"}),
        ({3: 0.5, 7: 0.5}, 0.195, {"on_busy": "preempt"}),  # Restarting lowers the throughput.
        ({1: 0.5, 6: 0.5}, 0.45, {"on_busy": "preempt"}),  # Only restarting reaches it.
    ],
)
def test_a_requirement_near_a_processors_limit_is_met(policy, time, required, fields):
    network = Network([time, 2], [1, 9], min_throughputs=[required, 0], **fields)
    assert not evaluate(policy(network), network, slots=200_000).unmet


def test_a_policy_that_was_built_without_options_runs_blind_to_them():
    blind = MaxWeight("mixed-4")
    assert evaluate(blind, "bursty-4", slots=50_000).average_aoip > 150
    with pytest.raises(ValueError, match="built for a network with other options"):
        evaluate(MaxWeight("bursty-4"), "periodic-4")


@pytest.mark.parametrize("model", MODELS)
def test_throughputs_count_the_packets_that_are_finished(model):
    network = Network([3, 2], sample_periods=[2, 1], on_busy=model)
    cycle, packets = [0, 0, 1, 1, 0, 2, 2, 2, 1, 0, 2, 2], PacketModel(network)
    counts = []
    for _ in range(2):
        for action in cycle * 10:
            packets.transmit(action)
        counts.append(np.array(packets.finished))
    result = evaluate(Schedule(network, cycle), network)
    assert result.node_throughputs == pytest.approx((counts[1] - counts[0]) / 120)


def test_a_sampling_clock_is_part_of_the_cycle():
    network = Network([1], sample_periods=7, sample_phases=3)
    result = evaluate(Schedule(network, [0, 1]), network)
    assert (result.exact, result.slots) == (True, 14)


@pytest.mark.parametrize(("required", "unmet"), [(0.25, ()), (0.2501, (1,))])
def test_on_a_cycle_the_least_shortfall_is_named(required, unmet):
    network = Network([1, 1], min_throughputs=[0, required], names=["door", "roof"])
    result = evaluate(Schedule(network, [0, 0, 0, 1]), network)
    assert (result.exact, result.unmet) == (True, unmet)
    assert str(result).endswith("misses the minimum throughput of node roof") == bool(unmet)
    assert summary(result)["unmet"] == "roof" * len(unmet)


@pytest.mark.parametrize("burst", [None, 20])
def test_noise_is_not_taken_for_a_shortfall(burst):
    def unmet(required, seed):
        network = Network(
            [1, 1], success_probabilities=0.5, burst_lengths=burst, min_throughputs=[0, required]
        )
        return evaluate(Schedule(network, [0, 1]), network, slots=50_000, seed=seed).unmet

    assert {unmet(0.25, seed) for seed in range(20)} == {()}
    assert {unmet(0.31, seed) for seed in range(20)} == {(1,)}
