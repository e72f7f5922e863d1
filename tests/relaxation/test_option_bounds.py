"""The bounds, the regret and the node model under the model options."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from aoip_gym import Network, NetworkGenerator, evaluate, load_network, lower_bound
from aoip_gym.baselines import MaxWeight, Schedule
from aoip_gym.model.parameters import layout_of
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.fast_paths import solver
from aoip_gym.relaxation.pricing import Pricing
from aoip_gym.relaxation.sizing import TOLERANCE, Plan

from helpers.reference import ID, MODELS, OPTIONS, make, networks_with_options, with_options

TWO_TIMES = {1: 0.5, 11: 0.5}
BURSTY = {"processing_times": [1], "success_probabilities": 0.5, "burst_lengths": 10}


@pytest.mark.parametrize(
    ("name", "value", "tolerance"),
    [
        ("lossy-4", 92.896, 5e-4),
        ("tail-3", 73.764, 5e-4),
        ("tail-4", 166.85, 5e-3),
        ("tail-preempt-4", 79.43, 5e-3),
        ("periodic-4", 80, 80 * TOLERANCE),
        ("arrivals-4", 90.22, 5e-3),
        ("bursty-4", 119.56, 5e-3),
        ("throughput-4", 101.28, 5e-3),
    ],
)
def test_the_scenarios_tight_bounds(name, value, tolerance):
    assert lower_bound(name, "tight").value == pytest.approx(value, abs=tolerance)
    assert lower_bound(name).value < value


@pytest.mark.parametrize(
    ("network", "always", "best"),
    [
        (Network([TWO_TIMES]), 139 / 12, 11.0625),
        (Network([TWO_TIMES], on_busy="preempt"), 3, 3),
        (Network(**BURSTY), 7, 7),
        (Network(**BURSTY, sample_periods=3), 8, 8),
        (Network(**BURSTY, sample_probabilities=1 / 3), 9, None),  # It has many states.
        (Network([3], sample_periods=2), 5.5, 5.5),
        (Network([5], sample_periods=4), 9.5, 55 / 6),
    ],
)
def test_one_node_that_always_sends_and_its_optimum(network, always, best):
    result = evaluate(Schedule(network, [0]), network)
    assert result.average_aoip == pytest.approx(always, abs=4 * result.standard_error + 1e-9)
    assert result.standard_error < 0.05
    assert best is None or lower_bound(network, "tight").value == pytest.approx(best, rel=1e-6)
    assert lower_bound(network).value <= (best or always)


def test_the_papers_formula_with_means_would_be_no_bound():
    preempting = Network([TWO_TIMES], on_busy="preempt")
    assert lower_bound(Network([6])).value > lower_bound(preempting, "tight").value
    # A requirement takes less of the channel if it is met while the link is good.
    independent = Network(
        [1, 1], [1e-3, 1], success_probabilities=[0.5, 1], min_throughputs=[0.48, 0]
    )
    bursty = dataclasses.replace(independent, burst_lengths=[20, None])
    result = evaluate(MaxWeight(bursty), bursty)
    assert result.lower_bound < result.average_aoip < 0.9 * lower_bound(independent).value
    assert not result.unmet


@settings(max_examples=20)
@given(networks_with_options(max_size=2, most=1))
def test_the_tight_bound_is_never_below_the_programmes(network):
    # `lower_bound` takes the greater of the two, which would hide a fault in either.
    exact = Pricing(network, layout_of(network)).settle().relaxation.value
    assert exact >= lower_bound(network).value * (1 - 1e-7)
    assert relax(network).value == pytest.approx(exact, rel=0.01)


@given(networks_with_options(max_size=8))
def test_water_filling_agrees_with_cvxpy(network):
    ours, theirs = lower_bound(network), lower_bound(network, "cvxpy")
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    assert (ours.rates >= np.array(network.min_throughputs) - 1e-12).all()


@pytest.mark.parametrize(
    "required",
    [[0.25, 0.05, 0.05, 0.25], [0.3, 0, 0, 0.45], [0, 0.1, 0.17, 0], [0.3, 0.03, 0.04, 0.4]],
)
def test_requirements_that_bind_agree_with_cvxpy(required):
    network = dataclasses.replace(
        load_network("lossy-4"), min_throughputs=required, on_busy="queue"
    )
    ours, theirs = lower_bound(network), lower_bound(network, "cvxpy")
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    assert ours.rates == pytest.approx(theirs.rates, rel=1e-3)
    assert ours.value > lower_bound("lossy-4").value + 0.01


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("time", "success"), [(1, 0.6), (3, 0.5), (4, 0.9), (7, 0.3), (5, 1)])
def test_each_fast_path_agrees_with_the_general_solver(model, time, success):
    node = Network([time], success_probabilities=success, on_busy=model)
    general = Plan(node, layout_of(node), False, 100, 1e-8).solver()
    for price in (0, 0.3, 2.5, 11, 60):
        cost = general.solve(price).cost
        assert solver(node)(float(price)).value + price == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_an_option_that_changes_nothing_leaves_the_bound_and_the_regret(model):
    plain = Network([3, 4, 2], [5, 1, 2], success_probabilities=0.5, on_busy=model)
    general = dataclasses.replace(plain, burst_lengths=2)
    tight = [lower_bound(each, "tight") for each in (plain, general)]
    assert tight[1].value == pytest.approx(tight[0].value, rel=1e-6)
    assert tight[1].price == pytest.approx(tight[0].price, rel=1e-4)
    envs = gym.make_vec(ID, 2, network=[plain, general], reward="regret")
    envs.reset(seed=[0, 0])
    rewards = np.array([envs.step([slot % 4] * 2)[1] for slot in range(300)])[30:]
    assert rewards[:, 1] == pytest.approx(rewards[:, 0], abs=0.05, rel=0.02)


def mean_regret_less_aoip(network, slots=900):
    """Its mean and standard error, under random actions. It estimates the relaxation's value."""
    envs = gym.make_vec(ID, 200, network=network, reward="regret", max_episode_steps=-1)
    envs.reset(seed=0)
    gaps, size = [], len(network)
    for actions in np.random.default_rng(0).integers(size + 1, size=(slots, 200)):
        observations, rewards, *_ = envs.step(actions)
        gaps.append(rewards + observations[:, 3 * size : 4 * size] @ network.weights / size)
    means = np.mean(gaps[100:], axis=0)
    return means.mean(), means.std() / np.sqrt(200)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("option", OPTIONS)
def test_the_mean_regret_is_the_gap_to_the_tight_bound(option, model):
    network = with_options(option, model=model)
    mean, error = mean_regret_less_aoip(network)
    tight = lower_bound(network, "tight").value
    assert mean == pytest.approx(tight, abs=4 * error + 0.002 * tight)
    assert error < 0.015 * tight


@pytest.mark.parametrize("model", MODELS)
def test_with_simplified_nodes_the_mean_regret_is_still_aoip_less_a_constant(model, monkeypatch):
    network = dataclasses.replace(with_options(model=model), weights=[5, 1.5])
    monkeypatch.setattr("aoip_gym.relaxation.sizing.build_chain", lambda *_: None)
    mean, error = mean_regret_less_aoip(network, 2000)
    assert not relax(network).chains.points.any()
    assert mean == pytest.approx(relax(network).value, abs=4 * error)


def test_a_node_with_a_very_long_period_has_its_tight_bound():
    network = Network([2, 3], sample_periods=[1, 100_000], names=["door", "meter"])
    assert lower_bound(network, "tight").value == pytest.approx((3.5 + 3 + 50_000.5) / 2)
    env = make(network, reward="regret", observation="features")
    assert env.reset(seed=0)[1]["lower_bound"] == (3.5 + 3 + 50_000.5) / 2
    assert env.step(0)[0] in env.observation_space


def test_a_long_period_takes_few_passes(monkeypatch):
    monkeypatch.setattr("aoip_gym.relaxation.solving._MOST_PASSES", 30)
    node = Network([1], sample_periods=100, sample_probabilities=0.9)
    general = Plan(node, layout_of(node), False, 200, 1e-3).solver()
    found = general.solve(9000)
    paid = general.shares @ (general.chain.ages + 1) + 9000 * found.uses[0]
    assert found.cost == pytest.approx(paid, rel=0.01)


@pytest.mark.parametrize("limit", ["solving._MOST_PASSES", "prices._MOST_ROUNDS"])
@pytest.mark.parametrize("turns", [1, 2, 5])
def test_a_search_that_is_cut_short_still_gives_a_bound(limit, turns, monkeypatch):
    network = Network([TWO_TIMES, 2, 1], [1, 5, 5])
    settled = lower_bound(network, "tight").value
    monkeypatch.setattr(f"aoip_gym.relaxation.{limit}", turns)
    assert Pricing(network, layout_of(network)).settle().relaxation.value <= settled * (1 + 1e-6)


@pytest.mark.parametrize("required", [[1 - 1e-8, 0], [0.5, 0.5], [1e-300, 0]])
def test_requirements_at_their_limits(required):
    network = Network([1, 2], min_throughputs=required)
    values = [lower_bound(network, method).value for method in ("cvxpy", "tight")]
    assert values == pytest.approx([lower_bound(network).value] * 2, rel=1e-6)


def test_requirements_that_fill_the_channel_with_uneven_gaps():
    network = Network([1, 2], min_throughputs=[0.75, 0.25])
    only_way = evaluate(Schedule(network, [0, 0, 0, 1]), network).average_aoip
    assert lower_bound(network, "cvxpy").value == pytest.approx(lower_bound(network).value, 1e-6)
    assert lower_bound(network, "tight").value == pytest.approx(only_way, rel=1e-6)


def test_the_programme_takes_many_different_nodes():
    options = {"burst_lengths": (2, 9), "sample_periods": (1, 9), "min_throughputs": (0, 1e-3)}
    network = NetworkGenerator(2000, success_probabilities=(0.3, 1), **options).sample(0)
    assert lower_bound(network).value == pytest.approx(lower_bound(network, "cvxpy").value, 1e-6)


def test_the_tight_bound_refuses_requirements_that_only_it_can_disprove():
    # Outside a burst a transmission nearly always arrives, but finding its end takes many.
    network = Network([1, 1, 1], success_probabilities=0.5, burst_lengths=5, min_throughputs=0.26)
    with pytest.raises(ValueError, match="min_throughputs cannot be met"):
        lower_bound(network, "tight")
    env = make(network, reward="regret")
    env.reset(seed=0)
    assert np.isfinite(env.step(0)[1])
