import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.optimize import linprog

from aoip_gym import Network, NetworkGenerator, evaluate, load_network, lower_bound
from aoip_gym.baselines import MaxWeight, RoundRobin, StationaryRandomized, Whittle
from aoip_gym.baselines.catalogue import build_policy, usual_policies
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.fast_paths import solver

from helpers.reference import MODELS, PacketModel, make, networks, play


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("paper-example", 32.490712),
        ("paper-max-age", 199.5 / 9),
        ("mixed-4", 74.406235),
        ("paper-45", 438.6),
        ("paper-200", 597.1075),
    ],
)
def test_the_papers_bound(name, value):
    assert lower_bound(name).value == pytest.approx(value, abs=5e-5 if value < 100 else 5e-4)


@given(networks(max_size=12, max_time=40, lossy=True))
def test_water_filling_agrees_with_cvxpy(network):
    ours, theirs = lower_bound(network), lower_bound(network, method="cvxpy")
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    assert ours.rates == pytest.approx(theirs.rates, rel=5e-3)


def test_the_classic_lossy_network():
    network = Network([1] * 4, [4, 4, 1, 1], success_probabilities=[0.25, 0.5, 0.75, 1])
    assert lower_bound(network).value == pytest.approx(13.837, abs=5e-4)
    result = evaluate(StationaryRandomized(network), network, slots=4_000_000)
    assert result.average_aoip == pytest.approx(22.674, abs=3 * result.standard_error)
    assert result.standard_error < 0.04


@pytest.mark.parametrize(("name", "value"), [("paper-example", 32.5), ("mixed-4", 74.45)])
def test_the_tight_bound(name, value):
    assert lower_bound(name, "tight").value == pytest.approx(value, abs=1e-9)


def node_costs(network, price):
    """Each node's g, by trying every interval."""
    intervals = [np.arange(time, 400) for time in network.processing_times]
    pairs = zip(network.weights, intervals, strict=True)
    return np.array([(weight * (k + 1) / 2 + price / k).min() for weight, k in pairs])


@given(networks())
def test_the_tight_bound_is_the_best_over_all_prices(network):
    def at(price):
        fixed = np.dot(network.weights, network.processing_times)
        return (node_costs(network, price).sum() - price + fixed) / len(network)

    tight = lower_bound(network, "tight")
    assert tight.value == pytest.approx(at(tight.price))
    assert tight.value >= max(map(at, range(0, 400, 3))) - 1e-9
    assert tight.value >= lower_bound(network).value


@given(networks(), st.integers(0, 2**32))
def test_the_regret_is_its_formula_and_never_negative(network, seed):
    tight, size = lower_bound(network, "tight"), len(network)
    w, k, price = np.array(network.weights), tight.thresholds, tight.price
    g = node_costs(network, price)

    def h(a):
        K = np.maximum(a, k)
        return w * (K * (K + 1) - a * (a - 1)) / 2 - g * (K - a + 1) + price

    env, a, heard = make(network, reward="regret"), np.ones(size), np.zeros(size, dtype=bool)
    env.reset()
    for action in np.random.default_rng(seed).integers(size + 1, size=100):
        _, reward, _, _, info = env.step(action)
        accepted = (np.arange(size) == action) & (not info["wasteful"])
        following = np.where(accepted, 1, a + 1)
        regret = ((w * a - g + h(following) - h(a)).sum() + price) / size
        assert reward == pytest.approx(-regret, abs=1e-7)
        assert reward <= 1e-12 or not heard.all()
        a, heard = following, heard | accepted


@pytest.mark.parametrize("name", ["paper-example", "mixed-4", "paper-max-age"])
def test_the_mean_regret_is_the_gap_to_the_tight_bound(name):
    policy = RoundRobin(name)
    result = evaluate(policy, name)
    rewards = play(policy, result.warmup + result.slots, reward="regret")[2][-result.slots :]
    assert rewards.mean() == pytest.approx(lower_bound(name, "tight").value - result.average_aoip)


@pytest.mark.parametrize("model", MODELS)
def test_with_losses_the_mean_regret_is_that_gap_in_expectation(model):
    import gymnasium as gym

    network = Network([3, 6, 4], [5, 1, 2], success_probabilities=[0.4, 0.7, 0.9], on_busy=model)
    options = {"num_envs": 400, "network": network, "max_episode_steps": -1}
    pair = [gym.make_vec("AoIP-v0", reward=reward, **options) for reward in ("aoip", "regret")]
    observations = [envs.reset(seed=0)[0] for envs in pair][-1]
    policy, rng, gaps = MaxWeight(network), np.random.default_rng(0), []
    for _ in range(1500):
        actions = np.where(
            rng.random(400) < 0.15, rng.integers(4, size=400), policy.predict(observations)[0]
        )
        (observations, aoip, *_), (_, regret, *_) = (envs.step(actions) for envs in pair)
        gaps.append(regret - aoip)
    means = np.mean(gaps[200:], axis=0)
    assert means.mean() == pytest.approx(
        lower_bound(network, "tight").value, abs=4 * means.std() / 20
    )


def priced_optimum(network, price, cap=45):
    """One node's least mean cost, from a linear programme over the states of `PacketModel`."""
    (weight,), (success,) = network.weights, network.success_probabilities

    def after(state, arrives):
        packets = PacketModel(network)
        packets.t, (packets.processed[0], packets.serving[0], packets.waiting[0]) = 0, state
        packets.step(0 if arrives else None)
        serving, waiting = packets.serving[0], packets.waiting[0]
        return (
            max(packets.processed[0] - 1, -cap),
            serving and (serving[0] - 1, serving[1] - 1),
            None if waiting is None else waiting - 1,
        )

    states = [(-cap, None, None)]
    for state in states:
        states += {after(state, arrives) for arrives in (False, True)} - {*states}
    flow, costs = np.zeros((len(states) + 1, 2 * len(states))), []
    for index, state in enumerate(states):
        for sends in (0, 1):
            column = flow[:, 2 * index + sends]
            column[[index, -1]] = 1
            column[states.index(after(state, True))] -= sends * success
            column[states.index(after(state, False))] -= 1 - sends * success
            costs.append(-weight * state[0] + price * sends)
    return linprog(costs, A_eq=flow, b_eq=np.eye(len(flow))[-1]).fun


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("time", "success", "price"), [(1, 0.6, 9), (3, 0.5, 0), (4, 0.6, 2.5), (3, 0.7, 40)]
)
def test_each_nodes_problem_agrees_with_a_linear_programme(model, time, success, price):
    network = Network([time], [2], success_probabilities=success, on_busy=model)
    relaxation = solver(network)(float(price))
    assert relaxation.value + price == pytest.approx(priced_optimum(network, price), rel=1e-5)


@pytest.mark.parametrize("model", ["queue", "preempt"])
def test_the_search_for_a_price_converges_at_its_kinks(model):
    for seed in range(20):
        network = NetworkGenerator(6, success_probabilities=(0.15, 1), on_busy=model).sample(seed)
        # Either processor can do all that a dropping one does, by never being sent to when busy.
        dropping = lower_bound(dataclasses.replace(network, on_busy="drop"), "tight").value
        assert lower_bound(network, "tight").value <= dropping + 1e-9


@settings(max_examples=15)
@given(networks(max_size=4, lossy=True, models=MODELS))
def test_no_policy_falls_below_either_bound(network):
    tight = lower_bound(network, "tight").value
    assert tight >= lower_bound(network).value
    for name in usual_policies(network):
        result = evaluate(build_policy(name, network), network, slots=30_000)
        assert result.average_aoip >= tight - 4.5 * result.standard_error - 1e-9


@pytest.mark.parametrize("model", MODELS)
def test_whittle_alone_on_the_channel_meets_the_tight_bound(model):
    network = Network([4], success_probabilities=0.4, on_busy=model)
    result, tight = (
        evaluate(Whittle(network), network, slots=300_000),
        lower_bound(network, "tight"),
    )
    assert result.average_aoip == pytest.approx(tight.value, abs=4 * result.standard_error)


def test_the_tight_bound_matters_under_loss():
    network = load_network("lossy-4")
    assert lower_bound(network, "tight").value > 1.02 * lower_bound(network).value


def test_the_price_is_found_when_weights_differ_hugely():
    network = Network([1, 1, 1], [1e-8, 1e9, 1e9])
    assert relax(network).value == pytest.approx(lower_bound(network).value)
