import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from aoip_gym import Network, NetworkGenerator, load_network

from helpers.reference import ID, make

CONFIGURATIONS = [
    {},
    {"processing_times": [1]},
    {"network": "paper-45", "start": "random"},
    {"network": "lossy-queue-6", "reward": "regret", "observation": "features"},
    {"network": "lossy-4", "on_busy": "preempt", "reward": "regret", "render_mode": "ansi"},
    {"network": NetworkGenerator(4), "observation": "features", "start": "random"},
    {"network": "edge-20", "start": "random", "render_mode": "ansi"},
    {"network": "tail-preempt-4", "reward": "regret", "observation": "features"},
    {"network": "periodic-4", "on_busy": "queue", "min_throughputs": 0.1},
    {
        "network": NetworkGenerator(2, success_probabilities=0.8, burst_lengths=(2, 4)),
        "reward": "regret",
    },
]
every_configuration = pytest.mark.parametrize("options", CONFIGURATIONS)


def roll(env, slots=40):
    actions = np.random.default_rng(0).integers(env.action_space.n, size=slots)
    return [env.step(action) for action in actions]


@every_configuration
def test_both_checkers_pass_without_warnings(options):
    from stable_baselines3.common.env_checker import check_env as check_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(**options).unwrapped, skip_render_check=True)
        check_sb3(make(**options))


@every_configuration
def test_a_seed_repeats_a_run_and_a_copy_continues_it(options):
    env, twin = make(**options), make(**options)
    assert data_equivalence((env.reset(seed=3), roll(env)), (twin.reset(seed=3), roll(twin)), True)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = roll(env), env.reset(), roll(env)
    for each in copies:
        assert data_equivalence((roll(each), each.reset(), roll(each)), expected, exact=True)


@every_configuration
def test_what_is_returned_belongs_to_the_caller(options):
    env, twin = make(**options), make(**options)
    kept = [env.reset(seed=0), env.unwrapped.action_masks(), env.step(0)]
    before = copy.deepcopy(kept)
    later = roll(env)
    assert data_equivalence(kept[0], before[0]) and data_equivalence(kept[2], before[2])  # noqa: PT018
    assert (kept[1] == before[1]).all()

    twin.reset(seed=0)
    observation, *_, info = twin.step(0)
    observation[:] = info["action_mask"][:] = twin.unwrapped.action_masks()[:] = 0
    assert data_equivalence(roll(twin), later, exact=True)


@every_configuration
def test_observations_stay_in_their_space_after_any_wait(options):
    env = make(**options).unwrapped
    env.reset(seed=0)
    for _ in range(200):
        env.step(env.action_space.n - 1)
    env._batch.states[:, [0, 3]] += 2**40
    env._batch.observe()
    observation, reward, *_ = env.step(env.action_space.n - 1)
    assert observation in env.observation_space
    assert reward < -(2**36)  # Only the observation saturates.


def test_info_has_stable_types_and_a_mask_to_sample_with():
    env = make()
    infos = [env.reset(seed=0)[1]]
    for _ in range(30):
        infos.append(env.step(env.action_space.sample(mask=infos[-1]["action_mask"]))[4])
    for info in infos:
        assert {key: type(value) for key, value in info.items()} == {
            "lower_bound": float,
            "average_aoip": float,
            "wasteful": bool,
            "delivered": bool,
            "action_mask": np.ndarray,
        }
        assert info["action_mask"].dtype == np.int8
        assert info["lower_bound"] == pytest.approx(32.490712)
        assert not info["wasteful"]


def test_episodes_are_truncated_after_1000_slots():
    env = make()
    env.reset()
    assert [slot for slot in range(1, 1001) if env.step(0)[3]] == [1000]


@pytest.mark.parametrize("action", [1, np.int8(1), np.uint64(1), np.array(1)])
def test_integers_of_any_kind_are_actions(action):
    env = make()
    env.reset()
    assert env.step(action)[0][:3].tolist() == [2, 1, 2]


@pytest.mark.parametrize("action", [-1, 4, 1.5, 2**70, None, "1", [0, 1], np.array(1.0)])
def test_a_bad_action_raises_and_changes_nothing(action):
    env, twin = make("lossy-4", max_episode_steps=41), make("lossy-4", max_episode_steps=41)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action must be an integer from 0 to 4"):
        env.step(5 if isinstance(action, int) and action == 4 else action)
    assert data_equivalence(roll(env), roll(twin), exact=True)


def test_fields_build_a_network_or_change_one():
    assert make(processing_times=[2, 2, 4], weights=[20, 5, 1]).unwrapped.network == load_network(
        "paper-example"
    )
    changed = make("mixed-4", success_probabilities=0.5, on_busy="queue").unwrapped
    assert changed.network == Network(
        [3, 5, 5, 2], [7, 15, 12, 11], success_probabilities=0.5, on_busy="queue"
    )
    assert changed.observation_space.shape == (24,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": "paper-exmaple"}, "did you mean 'paper-example'"),
        ({"wieghts": [1, 2, 3]}, "did you mean 'weights'"),
        ({"reward": "regert"}, "did you mean 'regret'"),
        ({"observation": "feature"}, "did you mean 'features'"),
        ({"start": "rand"}, "did you mean 'random'"),
        ({"network": "mixed-4", "processing_times": [1]}, "not both"),
        ({"network": NetworkGenerator(3), "on_busy": "queue"}, "to the NetworkGenerator"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gym.make(ID, **options)


def test_bad_reset_options_name_the_cause():
    with pytest.raises(ValueError, match="did you mean 'start'"):
        make().reset(options={"strat": "random"})


def test_importing_loads_no_heavy_library():
    code = f"""
import sys, gymnasium
env = gymnasium.make({ID!r}); env.reset(); env.step(0)
import aoip_gym.agents, aoip_gym.baselines, aoip_gym.cli
print(list({{"torch", "stable_baselines3", "cvxpy", "matplotlib"}} & {{*sys.modules}}))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
