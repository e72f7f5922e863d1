import copy
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers

from aoip_gym import Network, NetworkGenerator
from aoip_gym.engine import batch

from helpers.reference import ID, make, with_options

OPTIONS = [
    {"network": "mixed-4"},
    {"network": "lossy-queue-6", "start": "random", "reward": "regret"},
    {
        "network": NetworkGenerator(3, success_probabilities=(0.5, 1), on_busy="preempt"),
        "observation": "features",
    },
    {"network": with_options(model="queue"), "start": "random"},
    {
        "network": NetworkGenerator(2, tail_probabilities=(0, 0.3), sample_periods=(1, 3), load=1),
        "reward": "regret",
        "observation": "features",
    },
]


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        keys = theirs.keys() - {"t"}  # An episode's seconds.
        ours, theirs = ([each[key] for key in keys] for each in (ours, theirs))
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def assert_same_steps(ours, theirs, steps=25):
    for actions in np.random.default_rng(0).integers(3, size=(steps, ours.num_envs)):
        assert_same(ours.step(actions), theirs.step(actions))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("options", OPTIONS)
def test_it_equals_sync_vector_env(options, mode):
    ours = gym.make_vec(ID, 3, max_episode_steps=7, autoreset_mode=mode, **options)
    theirs = SyncVectorEnv([lambda: make(max_episode_steps=7, **options)] * 3, autoreset_mode=mode)
    assert type(ours).__name__ == "AoIPVectorEnv"
    assert ours.metadata["autoreset_mode"] is mode
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    for seed, reset_options in (
        (5, None),
        (None, {"reset_mask": np.array([True, False, False])}),
        ([1, None, 9], {"start": "random"}),
    ):
        assert_same(
            *(envs.reset(seed=seed, options=copy.copy(reset_options)) for envs in (ours, theirs))
        )
        assert_same_steps(ours, theirs)


def test_a_batch_may_hold_different_networks():
    networks = [Network([2, 3]), Network([5, 1], [2, 7], success_probabilities=0.5)]
    options = {"reward": "regret", "observation": "features"}
    ours = gym.make_vec(ID, 2, network=networks, **options)
    theirs = SyncVectorEnv([lambda each=each: make(each, **options) for each in networks])
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    assert_same_steps(ours, theirs)
    with pytest.raises(ValueError, match="one size"):
        gym.make_vec(ID, 2, network=["mixed-4", "paper-5"])


def test_a_generator_draws_at_each_reset():
    envs = gym.make_vec(ID, 2, network=NetworkGenerator(4), max_episode_steps=1)
    envs.reset(seed=0)
    first = envs.networks
    envs.step([0, 0]), envs.step([0, 0])
    assert len({*first, *envs.networks}) == 4


def test_the_step_that_resets_stays_out_of_the_averages():
    envs = gym.make_vec(ID, 1, max_episode_steps=3)
    envs.reset()
    steps = [envs.step([0]) for _ in range(7)]
    assert steps[3][1] == 0
    assert steps[6][4]["average_aoip"] == steps[2][4]["average_aoip"]


def test_call_answers_as_sync_vector_env_does():
    answers = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec(ID, 2, mode, network="mixed-4")
        envs.reset(seed=0)
        envs.step(np.array([0, 2]))
        answers.append((np.array(envs.call("action_masks")).tolist(), envs.get_attr("network")))
    assert answers[0] == answers[1]


def test_vector_wrappers_work():
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec(ID, 2, max_episode_steps=5))
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(wrappers.NormalizeObservation(envs)))
    envs.reset(seed=0)
    for _ in range(11):
        *_, infos = envs.step(np.array([0, 1]))
    for info in infos:
        assert info["episode"]["r"] == pytest.approx(-5 * info["average_aoip"])


@pytest.mark.parametrize(
    "actions", [[0, 4], [-1, 0], [0.5, 1], [0], [[0, 0]], np.array([2**63, 0], np.uint64)]
)
def test_bad_actions_raise_and_change_nothing(actions):
    envs = gym.make_vec(ID, 2)
    envs.reset(seed=0)
    twin = pickle.loads(pickle.dumps(envs))
    with pytest.raises(ValueError, match="action"):
        envs.step(actions)
    assert_same_steps(envs, twin)


def test_what_is_returned_belongs_to_the_caller():
    envs = gym.make_vec(ID, 2, max_episode_steps=2)
    envs.reset(seed=0)
    kept = [envs.step([0, 1]) for _ in range(2)]
    before = copy.deepcopy(kept)
    for _ in range(5):
        envs.step([2, 2])
    assert data_equivalence(tuple(kept), tuple(before), exact=True)


def last_observations():
    envs = gym.make_vec(ID, 300, network="lossy-20", start="random")
    envs.reset(seed=0)
    return [envs.step(np.arange(300) % 21)[0] for _ in range(5)][-1]


@pytest.mark.parametrize("options", OPTIONS[:2])
@pytest.mark.slow
def test_narrow_states_give_the_same(options, monkeypatch):
    wide = gym.make_vec(ID, 3, max_episode_steps=7, **options)
    monkeypatch.setattr(batch, "_MIN_NARROW_NODES", 1)
    narrow = gym.make_vec(ID, 3, max_episode_steps=7, **options)
    assert (narrow._batch.states.dtype, wide._batch.states.dtype) == (np.int32, np.int64)
    assert_same(narrow.reset(seed=0), wide.reset(seed=0))
    assert_same_steps(narrow, wide)


@pytest.mark.parametrize(
    "options", [{"max_episode_steps": -1}, {"network": Network([1, 1], [1e-9, 1e8])}]
)
def test_states_stay_wide_where_an_age_could_overflow(options, monkeypatch):
    monkeypatch.setattr(batch, "_MIN_NARROW_NODES", 1)
    assert gym.make_vec(ID, 3, **options)._batch.states.dtype == np.int64


@pytest.mark.filterwarnings("ignore:.*fork")
def test_two_threads_give_the_same_also_after_a_fork(monkeypatch):
    expected = last_observations()
    monkeypatch.setattr(batch, "MIN_NODES_TO_SPLIT", 1)
    assert (last_observations() == expected).all()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (pool.apply_async(last_observations).get(60) == expected).all()


@pytest.mark.parametrize("options", OPTIONS)
def test_the_sb3_env_equals_make_vec_env(options):
    from sb3_contrib.common.maskable.utils import get_action_masks
    from stable_baselines3.common.env_util import make_vec_env

    from aoip_gym.agents import AoIPVecEnv

    pair = (
        AoIPVecEnv(3, max_episode_steps=7, **options),
        make_vec_env(lambda: make(max_episode_steps=7, **options), 3),
    )
    for envs in pair:
        envs.seed(4)
        envs.set_options({"start": "random"})
    for _ in range(2):
        assert_same(*(envs.reset() for envs in pair))
        assert_same_steps(*pair)
        assert_same(*map(get_action_masks, pair))
        assert_same(*(envs.reset_infos for envs in pair))


@pytest.mark.parametrize("network", [Network([2, 2, 3]), "server-4"])
def test_a_copy_gives_the_same_regret_from_its_first_step(network):
    envs = gym.make_vec("aoip_gym:AoIP-v0", 2, network=network, reward="regret")
    envs.reset(seed=0)
    for _ in range(7):
        envs.step([0, 1])
    twins = copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))
    expected = envs.step([2, 0])[1]
    assert expected.any()
    for twin in twins:
        assert twin.step([2, 0])[1].tolist() == expected.tolist()
