import copy
import math

import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper, parallel_to_aec

from aoip_gym import (
    CustomEnv,
    Network,
    Scheduler,
    evaluate,
    load_network,
    parallel_env,
    save_network,
)
from aoip_gym.baselines import Aloha, SlotKeeping, ThresholdAloha

RULES = {
    Aloha: {"probabilities": 0.4},
    ThresholdAloha: {"thresholds": 4, "probabilities": 0.5},
    SlotKeeping: {"periods": 4, "patience": 2, "probabilities": 0.3},
}


def aloha_ages(network, probabilities):
    """Slotted ALOHA's closed form: a packet is taken D - 1 slots and a geometric wait apart."""
    times = np.array(network.processing_times)
    absent = 1 - probabilities / network.channels
    arrivals = network.success_probabilities * probabilities * absent.prod() / absent
    mean = times - 1 + 1 / arrivals
    variance = (1 - arrivals) / arrivals**2
    return times + 0.5 + (mean + variance / mean) / 2


@pytest.mark.parametrize("channels", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_aloha_has_its_closed_form(channels):
    network = load_network("lossy-4", channels=channels)
    chances = np.array([0.1, 0.4, 0.3, 0.2])
    result = evaluate(Aloha(network, probabilities=chances), network)
    expected = aloha_ages(network, chances) @ network.weights / 4
    assert result.average_aoip == pytest.approx(expected, abs=3 * result.standard_error)
    assert result.standard_error < 0.01 * expected
    assert result.node_rates == pytest.approx(chances, rel=0.02)
    assert result.idle_share == pytest.approx(np.prod(1 - chances), rel=0.02)
    silent = np.prod(1 - chances / channels)
    assert result.channel_share == pytest.approx(1 - silent, rel=0.02)
    if channels == 1:
        alone = silent * np.sum(chances / (1 - chances))
        assert result.collision_share == pytest.approx(1 - silent - alone, rel=0.02)
        assert "collisions in" in str(result)


@pytest.mark.parametrize(
    ("name", "best"),
    [("equal-10", 26.81), ("mixed-4", 155.1), ("lossy-4", 237.5), ("paper-45", 734.2)],
)
def test_alohas_probabilities_are_the_closed_forms_best(name, best):
    network = load_network(name)
    ages = aloha_ages(network, Aloha(network).probabilities)
    assert ages @ network.weights / len(network) == pytest.approx(best, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "name", "searched"),
    [
        (ThresholdAloha, "equal-10", 17.18),
        (ThresholdAloha, "mixed-4", 117.9),
        (SlotKeeping, "equal-10", 6.5),
        (SlotKeeping, "equal-lossy-10", 10.84),
        (SlotKeeping, "lossy-4", 135.7),
        (SlotKeeping, "paper-45", 448.4),
    ],
)
def test_tuning_matches_an_independent_search(rule, name, searched):
    result = evaluate(rule(name), name)
    assert result.lower_bound <= result.average_aoip <= 1.02 * searched


@pytest.mark.slow
def test_500_nodes_come_near_the_limits_of_yavascan_and_uysal():
    network = Network([1] * 500)
    plain = evaluate(Aloha(network), network, slots=400_000)
    assert plain.average_aoiu / 500 == pytest.approx(math.e, rel=0.01)
    threshold = evaluate(ThresholdAloha(network), network, slots=400_000)
    assert threshold.average_aoiu / 500 == pytest.approx(1.4169, rel=0.015)


@pytest.mark.parametrize("rule", RULES)
def test_a_nodes_choice_depends_on_its_own_observation_alone(rule):
    network = Network([1] * 4, channels=2)
    policy = rule(network, **RULES[rule])
    twin = copy.deepcopy(policy)
    rng = np.random.default_rng(0)
    choices = set()
    for slot in range(400):
        node = slot % 4
        rows, others = rng.integers(1, 9, (2, 4, 4))
        others[node] = rows[node]
        choice = policy.predict(rows)[0][node]
        assert twin.predict(others)[0][node] == choice
        choices.add(choice)
    assert choices == {0, 1, 2}


def test_a_threshold_counts_from_the_slot_of_sending():
    network = Network([1])
    result = evaluate(ThresholdAloha(network, thresholds=5, probabilities=1), network, slots=4000)
    assert result.node_rates == pytest.approx([0.2], rel=0.01)


def test_a_place_is_kept_until_patience_runs_out():
    policy = SlotKeeping(Network([1]), periods=4, patience=2, probabilities=1)

    def sends(since_ack, misses):
        return policy({"node_0": [since_ack, 1, misses, 0]})["node_0"]

    assert [sends(age, 0) for age in (1, 3, 4)] == [0, 0, 1]
    assert [sends(age, 1) for age in (5, 7, 8)] == [0, 0, 1]
    assert sends(9, 2) == 1


@pytest.mark.parametrize(
    ("rule", "name"),
    [
        (ThresholdAloha, "lossy-4"),
        pytest.param(SlotKeeping, "fading-3", marks=pytest.mark.slow),
    ],
)
def test_a_function_in_the_environment_gets_the_compiled_result(rule, name):
    policy = rule(name, **RULES[rule])
    env = parallel_env(name)
    compiled = evaluate(policy, env)
    stepped = evaluate(lambda observations: policy(observations), env, slots=8000)
    assert stepped.average_aoip == pytest.approx(
        compiled.average_aoip, abs=3 * stepped.standard_error
    )
    assert stepped.collision_share == pytest.approx(compiled.collision_share, abs=0.03)
    assert env.max_cycles == 1000


def test_a_rule_acts_through_the_wrappers_and_reads_past_them():
    class FirstJams(BaseParallelWrapper):
        def step(self, actions):
            observations, *rest = self.env.step(actions | {"node_0": 1})
            return dict.fromkeys(observations, "unreadable"), *rest

    network = Network([1, 1])
    policy = ThresholdAloha(network, thresholds=0, probabilities=0.5)
    result = evaluate(policy, FirstJams(parallel_env(network)), slots=2000)
    assert result.starved == (1,)
    assert result.node_rates == pytest.approx([1, 0.5], abs=0.05)


def test_a_subclass_that_chooses_for_itself_is_asked():
    class Silent(Aloha):
        def __call__(self, observations):
            return dict.fromkeys(observations, 0)

    assert evaluate(Silent("mixed-4"), parallel_env("mixed-4"), slots=1000).idle_share == 1
    with pytest.raises(ValueError, match="observations of a parallel_env"):
        evaluate(Silent("mixed-4"), "mixed-4")


def test_nodes_that_always_collide_are_starved():
    result = evaluate(Aloha("mixed-4", probabilities=1), "mixed-4", slots=10_000)
    assert (result.starved, result.collision_share, result.idle_share) == ((0, 1, 2, 3), 1, 0)


def test_given_parameters_stand_and_the_rest_are_tuned():
    policy = SlotKeeping("equal-10", periods=12)
    assert policy.periods.tolist() == [12] * 10
    assert evaluate(policy, "equal-10", slots=50_000).average_aoip == pytest.approx(7.5, rel=1e-3)


def test_a_network_too_large_for_trials_is_noted():
    assert "not tuned by trials" in ThresholdAloha(Network([1] * 2000)).notes[0]


def test_what_cannot_work_is_refused():
    policy = ThresholdAloha("mixed-4", **RULES[ThresholdAloha])
    for work, cause in [
        (lambda: Aloha("mixed-4", probabilities=1.5), "probabilities must be a number from 0 to 1"),
        (lambda: SlotKeeping("mixed-4", periods=[2, 3]), "periods has 2 entries for 4 nodes"),
        (lambda: Aloha(Network([1], transmission_times=2)), "transmission_times"),
        (lambda: evaluate(policy, "equal-10"), "another network"),
        (lambda: evaluate(policy, parallel_env("mixed-4", "none")), "needs acknowledgements"),
        (lambda: evaluate(policy, CustomEnv("mixed-4")), "no scheduler"),
        (lambda: policy.predict(np.ones(16)), "no scheduler"),
        (lambda: policy.predict(np.full((4, 4), np.inf)), "unscaled"),
        (lambda: evaluate(Aloha, "mixed-4"), "must be a built policy"),
        (lambda: evaluate(CustomEnv("mixed-4"), "mixed-4"), "must be a built policy"),
        (lambda: evaluate(policy, parallel_to_aec(parallel_env("mixed-4"))), "AEC"),
        (lambda: Scheduler(policy).choose(), "[Ss]cheduler"),
    ]:
        with pytest.raises(ValueError, match=cause):
            work()


def test_the_commands_take_them(aoip):
    line = "evaluate --network mixed-4 --policy aloha round-robin --slots 20000"
    rows = aoip(line, "--json").json["results"]
    assert rows[0]["collision_share"] == pytest.approx(0.26, abs=0.02)
    assert "collided" in aoip(line).out
    assert aoip("render --network mixed-4 --policy aloha --slots 30").status == 0


@pytest.mark.slow
def test_the_command_runs_them_long_enough_for_rare_events(aoip, tmp_path):
    path = tmp_path / "rare.json"
    save_network(Network([{1: 0.99998, 2000: 0.00002}, 1]), path)
    (row,) = aoip(f"evaluate --network {path} --policy aloha --json").json["results"]
    assert row["slots"] > 10**6
    assert "needed_slots" not in row
