"""The results of `docs/known-results.md`, each against a formula or a solver of its own."""

import numpy as np
import pytest
from scipy.optimize import brentq

from aoip_gym import Network, evaluate, lower_bound
from aoip_gym.baselines import MaxAgeFirst, Optimal, Schedule, StationaryRandomized, Whittle

from helpers.reference import play


def usual_age(gaps, chances):
    return np.dot(chances, np.square(gaps)) / (2 * np.dot(chances, gaps)) + 0.5


def least_mean(costs, best_next):
    """By relative value iteration."""
    values = np.zeros_like(costs, dtype=float)
    while np.ptp(changes := costs + best_next(values) - values) > 1e-6:
        values += (changes - changes.flat[0]) / 2
    return changes.mean()


def assert_scores(policy, expected):
    result = evaluate(policy, policy.network)
    assert result.average_penalty == pytest.approx(expected, abs=4 * result.standard_error + 1e-9)
    assert result.standard_error < 0.005 * expected


def test_oldest_first_is_optimal_for_equal_nodes():
    network = Network([1, 1, 1], success_probabilities=0.8)
    assert Optimal(network).average_aoip == pytest.approx((3 + 1) / (2 * 0.8) + 1, rel=1e-5)
    assert_scores(MaxAgeFirst(network), 3.5)


def test_the_bound_and_the_best_fixed_chances_of_a_broadcast_network():
    weights, success = np.array([4, 4, 1, 1]), np.array([0.25, 0.5, 0.75, 1])
    network, roots = (
        Network([1] * 4, weights, success_probabilities=success),
        np.sqrt(weights / success),
    )
    bound = (roots.sum() ** 2 + weights.sum()) / 8 + weights.mean()
    randomized, policy = roots.sum() ** 2 / 4 + weights.mean(), StationaryRandomized(network)
    assert (bound, randomized) == pytest.approx((13.837, 22.674), abs=5e-4)
    assert lower_bound(network).value == pytest.approx(bound)
    assert policy.probabilities == pytest.approx(roots / roots.sum())
    assert_scores(policy, randomized)


@pytest.mark.parametrize(("success", "expected"), [((1, 1), 22), ((0.9, 0.5), 36.25)])
def test_a_linear_and_a_square_cost(success, expected):
    ages, older = np.arange(1, 61), np.minimum(np.arange(1, 61), 59)

    def best_next(values):
        lost = values[older][:, older]
        first, second = values[0, older][None] - lost, values[older, 0][:, None] - lost
        return lost + np.minimum(success[0] * first, success[1] * second)

    optimum = least_mean(13 * ages[:, None] + ages**2, best_next)
    penalties = [{1: 0, 2: 13}, {age: (age - 1) ** 2 for age in range(1, 100)}]
    network = Network([1, 1], success_probabilities=success, penalties=penalties)
    assert optimum == pytest.approx(expected, abs=5e-3)
    assert 2 * Optimal(network).average_penalty == pytest.approx(optimum, rel=1e-5)
    if min(success) == 1:
        assert_scores(Whittle(network), expected / 2)


def test_a_battery_of_one_waits_for_a_threshold():
    waits = np.arange(1, 2000)
    chances = 0.02 * 0.98 ** (waits - 1)
    best = min(usual_age(np.maximum(waits, threshold), chances) for threshold in range(1, 100))
    network = Network([1], battery_sizes=1, harvest_probabilities=0.02)
    assert Optimal(network).average_aoip == pytest.approx(best + 1, rel=1e-5)
    assert brentq(lambda x: x**2 - 2 * np.exp(-x), 0, 2) == pytest.approx(0.901, abs=5e-4)


@pytest.mark.parametrize(("size", "expected"), [(1, 0.895), (2, 0.716)])
def test_the_least_age_is_the_threshold_of_a_full_battery(size, expected):
    older, fuller = np.minimum(np.arange(1, 901), 899), np.minimum(np.arange(size + 1) + 1, size)

    def best_next(values):
        harvested = 0.98 * values + 0.02 * values[:, fuller]
        return np.minimum(harvested[older], np.r_[np.inf, harvested[0, :-1]])

    age = least_mean(np.outer(np.arange(1, 901), np.ones(size + 1)), best_next)
    policy = Optimal(Network([1], battery_sizes=size, harvest_probabilities=0.02))
    assert policy.average_aoip == pytest.approx(age + 1, rel=1e-5)
    assert (policy.average_aoip - 1.5) * 0.02 == pytest.approx(expected, abs=5e-4)
    states, actions, _ = play(policy, 3000)
    ages = states[(actions == 0) & (states[:, -1, 0] == size), 0, 0]
    assert ages.min() == pytest.approx(age, abs=1)


def test_waiting_pays_when_times_vary():
    network = Network([{1: 0.5, 21: 0.5}])
    ages = [usual_age([wait, 21], [0.5, 0.5]) + 11 for wait in range(1, 22)]
    assert (ages[0], ages[8], min(ages)) == pytest.approx((21.55, 20.2, 20.2), abs=5e-3)
    assert Optimal(network).average_aoip == pytest.approx(20.2, rel=1e-5)
    assert_scores(Schedule(network, [0]), ages[0])
