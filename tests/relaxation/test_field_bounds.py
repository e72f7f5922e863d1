"""The bounds, the optimum and the regret under the fields from `channels` on."""

import dataclasses
import random

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, evaluate, lower_bound, relaxation
from aoip_gym.baselines import MaxWeight, Optimal
from aoip_gym.baselines.catalogue import build_usual
from aoip_gym.relaxation import relax, sizing

from helpers.reference import FIELDS, ID, MODELS, OPTIONS, with_fields, with_options

pytestmark = pytest.mark.filterwarnings("ignore:too few slots")


@pytest.fixture
def shrink(monkeypatch):
    """Leaves the chains so little room, and keeps no solution from before or after."""

    def to(states):
        monkeypatch.setattr(sizing, "MOST_STATES", states)
        relaxation._kept.cache_clear()

    yield to
    relaxation._kept.cache_clear()


# These two tables come from independent solvers, and are good to about 0.01%.
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("channels-4", 80.70),
        ("long-4", 107.79),
        ("server-4", 71.20),
        ("uplink-4", 52.80),
        ("square-4", 544.42),
        ("deadline-4", 0.3704),
        ("server-12", 97.30),
    ],
)
def test_the_scenarios_tight_bounds(name, value):
    tight = lower_bound(name, "tight")
    assert tight.value == pytest.approx(value, rel=1.5e-4)
    assert tight.weakened == ()
    assert (tight.processor_price > 0) == name.startswith("server")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("channels-4", 82.33),
        pytest.param("long-4", 108.79, marks=pytest.mark.slow),
        pytest.param("server-4", 72.357, marks=pytest.mark.slow),
        pytest.param("uplink-4", 57.437, marks=pytest.mark.slow),
        ("square-4", 545.65),
        ("deadline-4", 1.0589),
        ("battery-2", 99.11),
        ("unforeseen-3", 5.1126),
    ],
)
def test_the_scenarios_optima(name, value):
    policy = Optimal(name)
    result = evaluate(policy, name, slots=300_000)
    assert policy.average_penalty == pytest.approx(value, rel=1e-4)
    assert result.average_penalty == pytest.approx(
        value, abs=4 * result.standard_error + 1e-4 * value
    )


def small(seed):
    """Two nodes with up to three of the fields, and perhaps an earlier option."""
    rng = random.Random(-seed - 1)
    options = rng.sample(["times", "periods", "arrivals", "bursts"], rng.randint(0, 1))
    return with_fields(seed, 2, rng.sample(FIELDS, rng.randint(1, 3)), options)


def assert_in_order(network):
    # `lower_bound` takes the greater of the two bounds, which would hide a fault in either.
    bound, tight, best = lower_bound(network).value, relax(network).value, Optimal(network)
    optimum = best.average_penalty
    slack = 1e-5 * (optimum + 1)
    assert bound <= tight + slack
    assert max(bound, tight) <= optimum + slack
    policies, refusals = build_usual(network)
    assert not refusals
    for name, policy in (policies | {"optimal": best}).items():
        result = evaluate(policy, network, slots=60_000)
        noise = 4.5 * result.standard_error + slack
        assert result.average_penalty == np.inf or result.average_penalty >= optimum - noise, name
    assert result.average_penalty <= optimum + noise < np.inf


@pytest.mark.parametrize("seed", range(11))  # The next one is too large for Optimal.
def test_bound_tight_bound_optimum_and_policies_are_in_order(seed):
    assert_in_order(small(seed))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("field", ["transmission_times", "penalties", "battery_sizes", "foresight"])
def test_for_one_node_the_tight_bound_is_the_optimum(field, model):
    network = with_fields(2, 1, [field], ["times"], model)
    network = dataclasses.replace(network, success_probabilities=0.7)
    optimum = Optimal(network).average_penalty
    assert lower_bound(network, "tight").value == pytest.approx(optimum, rel=1e-5)


def test_water_filling_agrees_with_cvxpy():
    fields = [each for each in FIELDS if each != "penalties"]
    for seed in range(25):
        rng = random.Random(seed)
        network = with_fields(seed, 6, rng.sample(fields, 3), rng.sample(list(OPTIONS), 2))
        assert lower_bound(network).value == pytest.approx(
            lower_bound(network, "cvxpy").value, 1e-6
        )


def assert_regret_is_cost_less_bound(network, slots=700):
    """Under random actions, whatever the mask says."""
    options = {"network": network, "reward": "regret", "max_episode_steps": -1}
    envs, rng, regrets = gym.make_vec(ID, 200, **options), np.random.default_rng(0), 0
    envs.reset(seed=0)
    for slot in range(1, slots + 1):
        _, rewards, *_, infos = envs.step(
            rng.integers(len(network) + 1, size=envs.action_space.shape)
        )
        regrets -= rewards
        if slot in (100, slots):
            gaps = slot * infos.get("average_penalty", infos["average_aoip"]) - regrets
            early = gaps if slot == 100 else early  # noqa: F821
    means, tight = (gaps - early) / (slots - 100), relax(network).value
    error = means.std() / np.sqrt(200)
    assert means.mean() == pytest.approx(tight, abs=4 * error + 0.002 * tight), network
    assert error < 0.03 * tight + 0.01, network


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("field", FIELDS)
def test_the_mean_regret_is_the_gap_to_the_tight_bound(field, model):
    assert_regret_is_cost_less_bound(with_fields(1, 3, [field], model=model))


def crowded(model, **fields):
    """Three nodes that often find the one processor taken."""
    shared = {"processors": 1, "channels": 2, "transmission_times": [1, 2, 1], "on_busy": model}
    return Network(
        [2, {1: 0.5, 3: 0.5}, 1], [5, 1, 2], success_probabilities=0.8, **shared | fields
    )


@pytest.mark.parametrize("states", [sizing.MOST_STATES, 0])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"foresight": False, "penalties": ["log", "power 1.5", "deadline 5"]},
        {
            "battery_sizes": [None, 2, 1],
            "harvest_probabilities": 0.4,
            "min_throughputs": [0, 0.1, 0],
        },
        {"processors": None, "sample_periods": [2, 1, 3], "burst_lengths": [3, None, None]},
    ],
    ids=["alone", "penalties", "batteries", "unshared"],
)
def test_so_it_is_with_a_crowded_server_and_without_chains(fields, model, states, shrink):
    shrink(states)
    assert_regret_is_cost_less_bound(crowded(model, **fields))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shared", [False, True])
def test_a_weakened_bound_is_still_a_bound_and_says_so(model, shared, shrink):
    network = dataclasses.replace(
        with_options("times", "periods", "arrivals", "bursts", model=model),
        processors=1 if shared else None,
    )
    exact, kindnesses = lower_bound(network, "tight"), set()
    for states in (2000, 600, 200, 60, 0):
        shrink(states)
        weak = lower_bound(network, "tight")
        assert lower_bound(network).value <= weak.value <= exact.value * (1 + 1e-3)
        assert weak.weakened or weak.value == pytest.approx(exact.value, rel=1e-3)
        if not kindnesses.issuperset(dict(weak.weakened)):
            assert_regret_is_cost_less_bound(network)
        kindnesses.update(dict(weak.weakened))
    assert len(kindnesses) > 1


def test_two_nodes_with_rare_long_bursts():
    # Alone, a node sends from the moment it is free. Its gap is D, plus the rest of any burst then.
    times = np.array([30, 50])
    in_burst = 0.01 * (1 - (1 - 1 / 297) ** times)
    gaps = times + in_burst * 300
    squares = times**2 + in_burst * (2 * times * 300 + 300 * 599)
    alone = np.mean(squares / (2 * gaps) + 0.5 + times)
    network = Network(times, success_probabilities=0.99, burst_lengths=300)
    assert lower_bound(network, "tight").value == pytest.approx(alone, rel=1e-6)
    result = evaluate(MaxWeight(network), network, slots=3_000_000)
    assert result.average_aoip == pytest.approx(alone, abs=4 * result.standard_error)
