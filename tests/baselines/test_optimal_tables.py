"""`Optimal` where the best policy is a table: with losses or model options."""

import dataclasses
import pickle

import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, evaluate, load_network, lower_bound
from aoip_gym.baselines import MaxWeight, Optimal, Schedule, Whittle
from aoip_gym.baselines.planning import product

from helpers.reference import MODELS, make, play, with_options


@pytest.mark.parametrize(
    ("network", "optimum", "tolerance"),
    [
        ("tail-3", 74.088, 5e-4),
        ("periodic-4", 83.8125, 1e-5),
        (Network([{1: 0.5, 11: 0.5}]), 11.0625, 1e-5),
        (Network([{1: 0.5, 11: 0.5}], on_busy="preempt"), 3, 1e-5),
        (Network([5], sample_periods=4), 55 / 6, 1e-5),
    ],
)
def test_known_optima(network, optimum, tolerance):
    policy = Optimal(network)
    result = evaluate(policy, network, slots=300_000)
    assert policy.average_aoip == pytest.approx(optimum, abs=tolerance)
    assert result.average_aoip == pytest.approx(optimum, abs=4 * result.standard_error + 1e-5)
    assert (policy.cycle is not None) == result.exact
    if result.exact:
        assert (
            evaluate(Schedule(network, policy.cycle), network).average_aoip == result.average_aoip
        )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("option", ["losses", "times", "periods", "arrivals", "bursts"])
def test_it_attains_its_optimum_which_lies_between_the_bounds_and_the_rest(option, model):
    if option == "losses":
        network = Network([3, 2], [5, 1], success_probabilities=[0.6, 0.8], on_busy=model)
    else:
        network = with_options(option, model=model)
    policy = Optimal(network)
    optimum, result = policy.average_aoip, evaluate(policy, network, slots=400_000)
    assert result.average_aoip == pytest.approx(optimum, abs=4 * result.standard_error + 1e-5)
    assert result.standard_error < 0.004 * optimum
    assert result.wasteful_share == 0
    assert lower_bound(network, "tight").value <= optimum * (1 + 1e-6)
    for other in (MaxWeight, Whittle):
        result = evaluate(other(network), network, slots=100_000)
        assert result.average_aoip >= optimum - 4 * result.standard_error - 1e-5


@pytest.mark.parametrize("model", MODELS)
def test_the_table_agrees_with_the_search_for_cycles(model):
    network = Network([4, 5], [1, 4], on_busy=model)
    by_values = product.solve_product(network).cost
    assert by_values == pytest.approx(Optimal(network).average_aoip, rel=1e-6)


def test_beyond_the_cap_it_serves_the_node_that_has_waited():
    policy = Optimal(Network([2, 2], success_probabilities=0.8))
    for age in (12, 40, 1000, 10**7):
        assert policy.predict([[age, 3, 0, 0, 0, 0, age, 3], [3, age, 0, 0, 0, 0, 3, age]])[
            0
        ].tolist() == [0, 1]
    assert policy.predict([10**6, 10**3, 0, 0, 0, 0, 10**6, 10**3])[0] == 0
    assert policy.predict([1, 500, 1, 0, 1, 0, 10**6, 500])[0] == 1


@pytest.mark.parametrize("model", MODELS)
def test_it_recovers_from_any_start(model):
    network = with_options("periods", model=model)
    policy, env = Optimal(network), make(network, start="random")
    for seed in range(10):
        observation, rewards = env.reset(seed=seed)[0], []
        for _ in range(120):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            rewards.append(reward)
        assert -np.mean(rewards[-72:]) == pytest.approx(policy.average_aoip, rel=1e-6)


def test_predict_follows_the_compiled_run_also_after_pickling():
    network = with_options("bursts")
    policy = Optimal(network)
    twin = pickle.loads(pickle.dumps(policy))
    compiled = evaluate(policy, network, slots=3000)
    called = evaluate(lambda observation: twin.predict(observation)[0], network, slots=3000)
    assert called.average_aoip == compiled.average_aoip
    assert set(play(twin, 100)[1]) >= {0, 1}


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ("lossy-20", "over 20 nodes, and the limit is 12"),
        ("lossy-queue-6", r"about \d\.\de\+\d+ states, and the limit is 5e\+07"),
        (Network([2], sample_periods=10**5), "over 200,000 states for one node"),
        (NetworkGenerator(12, sample_periods=(2, 5)).sample(0), "states, and the limit"),
        (dataclasses.replace(load_network("mixed-4"), min_throughputs=0.1), "min_throughputs"),
    ],
)
def test_what_it_cannot_take_is_refused_before_the_work(network, message, monkeypatch):
    monkeypatch.setattr(product, "explore", lambda *_: pytest.fail("the search began"))
    with pytest.raises(ValueError, match=message):
        Optimal(network)
