import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given

from aoip_gym import Network, evaluate, load_network
from aoip_gym.baselines import (
    BackOff,
    MaxAgeFirst,
    MaxWeight,
    Power2,
    RoundRobin,
    Schedule,
    StationaryRandomized,
    Whittle,
)
from aoip_gym.baselines.back_off import BACKED_OFF, countdown

from helpers.reference import make, networks, play

PAPERS = (Power2, BackOff, MaxWeight)
DETERMINISTIC = (*PAPERS, RoundRobin, MaxAgeFirst, Whittle)


@pytest.mark.parametrize(
    ("name", "figures", "tolerance"),
    [
        ("paper-example", (101 / 3, 101 / 3, 295 / 9), 1e-9),
        ("paper-max-age", (199.5 / 9, 199.5 / 9, 202 / 9), 1e-9),
        ("mixed-4", (86.125, 80.576923, 76.5), 1e-6),
        ("paper-45", (532.64, 457.7, 443.5), 0.06),
        ("paper-200", (787.04, 605.6, 598.0), 0.06),
    ],
)
def test_the_papers_policies_give_their_figures(name, figures, tolerance):
    averages = [evaluate(policy(name), name).average_aoip for policy in PAPERS]
    assert averages == pytest.approx(figures, abs=tolerance)


def test_the_papers_example_of_power2():
    policy = Power2("paper-example")
    assert (policy.periods, policy.basic_times) == ((2, 4, 8), (1, 2, 4))
    assert play(policy, 8)[1].tolist() == [0, 1, 0, 2, 0, 1, 0, 3]
    shuffled = Power2(Network([4, 2, 2], [1, 20, 5]))
    assert (shuffled.periods, shuffled.basic_times) == ((8, 2, 4), (4, 1, 2))


def countdowns(policy, states):
    heard = np.maximum.accumulate(states[:, 2] > 0)
    rows = zip(states[:, 0].astype(int), heard, strict=True)
    table = np.array([list(map(countdown, policy.periods, *row)) for row in rows])
    return np.where(table == BACKED_OFF, math.inf, table)


def test_the_papers_table_of_back_off():
    policy, inf = BackOff("paper-example"), math.inf
    states, actions, _ = play(policy, 12)
    table = countdowns(policy, states)
    assert policy.periods == (2, 3, 7)
    assert ((actions + 1) % 4).tolist() == [1, 2, 1, 3, 1, 2, 1, 0, 1, 2, 1, 3]
    assert table[:, 0].tolist() == [2, inf] * 6
    assert table[:, 1].tolist() == [3, 2, inf, inf] * 3
    assert table[:, 2].tolist() == [7, 6, 5, 4, *[inf] * 6, 7, 6]
    assert (table[:, 2] == inf).tolist() == [0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 0]
    assert states[:, 1, 2].tolist() == [0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("policy", PAPERS)
@given(network=networks(max_size=6, max_time=12))
def test_lemma_1_and_no_waste(policy, network):
    states, actions, _ = play(policy(network), 150)
    for node, time in enumerate(network.processing_times):
        sent = np.flatnonzero(actions == node)
        assert not states[sent, 1, node].any()
        assert (
            states[sent[0] + 1 + time :, 3, node] == states[sent[0] + 1 : -time, 0, node] + time
        ).all()


@pytest.mark.parametrize(
    ("policy", "light_load_limit"), [(Power2, 4 / 3), (BackOff, 4 / 3), (MaxWeight, 5 / 3)]
)
@given(network=networks(max_size=8, max_time=20))
def test_lemma_2_and_the_guarantees(policy, light_load_limit, network):
    result = evaluate(policy(network), network, slots=100_000)
    processing = np.dot(network.weights, network.processing_times) / len(network)
    assert result.average_aoip == pytest.approx(result.average_aoiu + processing)
    assert 1 <= result.ratio <= (light_load_limit if network.load <= 1 else 2)
    assert result.wasteful_share == 0


@given(networks(max_size=8, max_time=12))
def test_countdowns_stay_positive_and_corollary_1_holds(network):
    policy = BackOff(network)
    states = play(policy, 300)[0]
    assert countdowns(policy, states).min() > 0
    assert (states[:, 3].max(axis=0) <= policy.max_aoip).all()
    assert (evaluate(policy, network, slots=20_000).node_max_aoip <= policy.max_aoip).all()


def test_periods_survive_rounding():
    assert BackOff(Network([49])).periods == (49,)
    for size in (3, 7, 49, 98, 103):
        assert set(BackOff(Network([1] * size, [0.1] * size)).periods) == {size}
    assert set(Power2(Network([1] * 64, [0.3] * 64)).periods) == {64}


def test_ties_go_to_the_lowest_node():
    network = Network([1, 1, 1], [0.1, 0.9, 2.5])  # w / r goes as 1, 3, 5, but for rounding.
    for ages, action in (([15, 5, 3], 0), ([14, 5, 3], 1), ([15, 5, 4], 2)):
        assert MaxWeight(network).predict([*ages, 0, 0, 0, 0, 0, 0, *ages])[0] == action


@given(networks())
def test_the_index_policies_follow_their_definitions(network):
    weights = np.array(network.weights)
    for policy, index in (
        (Whittle, lambda a: weights * a * (a + 1) / 2),
        (MaxAgeFirst, lambda a: a),
    ):
        states, actions, _ = play(policy(network), 50)
        scores = np.c_[index(states[:, 0]) * (1 - states[:, 1]), np.full(50, 0.1)]
        assert actions.tolist() == scores.argmax(axis=1).tolist()


def test_round_robin_passes_over_busy_nodes():
    assert play(RoundRobin(Network([1, 5, 1])), 8)[1].tolist() == [0, 1, 2, 0, 2, 0, 1, 2]


@pytest.mark.parametrize("policy", DETERMINISTIC)
def test_evaluate_policy_agrees_over_episodes_and_environments(policy):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    envs = make_vec_env(lambda: make("mixed-4", max_episode_steps=37), n_envs=3)
    returns, _ = evaluate_policy(policy("mixed-4"), envs, 7, return_episode_rewards=True)
    assert returns == pytest.approx([play(policy("mixed-4"), 37)[2].sum()] * 7)


def test_the_randomized_policy_draws_with_its_probabilities():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    network = Network([1, 1], [1, 9])
    policy = StationaryRandomized(network, seed=0)
    assert policy.probabilities == pytest.approx([0.25, 0.75])
    assert play(policy, 4000)[1].mean() == pytest.approx(0.75, abs=0.03)
    assert evaluate_policy(policy, make_vec_env(lambda: make(network), n_envs=2), 4)[1] > 0


@pytest.mark.parametrize("policy", DETERMINISTIC)
def test_memory_travels_in_state_and_policies_can_be_pickled(policy):
    built = policy("mixed-4")
    states, actions, _ = play(built, 30)
    state = None
    for observation, expected in zip(states, actions, strict=True):
        before = copy.deepcopy(state)
        action, following = pickle.loads(pickle.dumps(built)).predict(observation.ravel(), state)
        assert action == expected
        assert np.array_equal(state, before)
        state = following


def test_loss_aware_policies_beat_the_papers_max_weight():
    network = load_network("lossy-queue-6")
    blind = MaxWeight(Network(network.processing_times, network.weights))
    reference = evaluate(blind, network, slots=300_000)
    for policy in (MaxWeight, Whittle):
        result = evaluate(policy(network), network, slots=300_000)
        assert result.average_aoip < reference.average_aoip - 5 * reference.standard_error
    assert BackOff(network).max_aoip is None


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (np.ones(5), "12 numbers or a batch"),
        (np.full(12, 0.5), "is it normalised"),
        (np.full(12, np.nan), "whole numbers"),
        ((np.ones(12), {}), "the observation alone"),
    ],
)
def test_a_wrong_observation_is_refused(observation, message):
    with pytest.raises(ValueError, match=message):
        MaxWeight("paper-example").predict(observation)


@pytest.mark.parametrize(
    ("cycle", "message"), [([], "empty"), ([0, 4], "entry 1 .* not 4"), ([0.5], "entry 0")]
)
def test_a_wrong_cycle_is_refused(cycle, message):
    with pytest.raises(ValueError, match=message):
        Schedule("paper-example", cycle)


def test_whittles_tables_do_not_grow_with_the_ratio_of_weights():
    network = Network([10, 10], [1, 1e10], success_probabilities=0.5, on_busy="preempt")
    assert len(pickle.dumps(Whittle(network))) < 100_000
