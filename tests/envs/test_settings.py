"""An environment's arguments: what shows them, and which can change once it is made."""

import inspect
import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env

from aoip_gym import Network, NetworkGenerator, load_network
from aoip_gym.agents import AoIPVecEnv
from aoip_gym.envs.single import AoIPEnv
from aoip_gym.envs.vector import AoIPVectorEnv
from aoip_gym.network.fields import FIELDS

KINDS = (AoIPEnv, AoIPVectorEnv, AoIPVecEnv)
MIXED, LOSSY = map(load_network, ("mixed-4", "lossy-4"))
SHAPED = {"observation": "features", "reward": "regret"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_signature_shows_every_argument(kind):
    wanted = {*Network.__dataclass_fields__, "network", "start", "reward", "observation"}
    assert wanted | {"shortlist"} <= inspect.signature(kind).parameters.keys()
    with pytest.raises(TypeError, match="did you mean 'weights'"):
        kind(weigths=[1, 2, 3])


@pytest.mark.parametrize("kind", [Network, *KINDS])
def test_a_signature_shows_the_defaults_that_apply(kind):
    def made(**arguments):
        if kind is Network:
            return Network([2, 3], **arguments)
        env = kind(**arguments)
        return env._batch.networks, env._batch.start, env._batch.spaces()

    shown = inspect.signature(kind).parameters.values()
    defaults = {each.name: each.default for each in shown if each.default is not each.empty}
    assert made(**defaults) == made()


def test_a_network_takes_every_field_and_no_other():
    assert list(inspect.signature(Network).parameters) == list(Network.__dataclass_fields__)
    assert Network.__dataclass_fields__.keys() == FIELDS.keys()
    with pytest.raises(TypeError, match="did you mean 'channels'"):
        Network([2], chanels=2)


@pytest.mark.parametrize(
    ("kind", "name", "maker"),
    [
        (AoIPEnv, "num_envs", "make_vec"),
        (AoIPEnv, "max_episode_steps", "make"),
        (AoIPVecEnv, "autoreset_mode", "make_vec"),
    ],
)
def test_another_kinds_argument_is_not_suggested_for_itself(kind, name, maker):
    with pytest.raises(TypeError, match=f"argument '{name}'; give it to gym.{maker}$"):
        kind(**{name: 2})


def episode(env, **reset):
    env.action_space.seed(0)
    return [env.reset(seed=3, **reset)] + [env.step(env.action_space.sample()) for _ in range(30)]


@pytest.mark.parametrize("arguments", [{}, SHAPED])
@pytest.mark.parametrize("network", [LOSSY, NetworkGenerator(4)])
def test_a_new_network_plays_as_if_it_had_been_the_first(network, arguments):
    expected = episode(AoIPEnv(network, **arguments))
    by_option, by_setting = (AoIPEnv(MIXED, **arguments) for _ in range(2))
    episode(by_setting)
    by_setting.network = network
    assert by_setting.network == MIXED
    np.testing.assert_equal(episode(by_option, options={"network": network}), expected)
    for env in (by_option, pickle.loads(pickle.dumps(by_setting))):
        np.testing.assert_equal(episode(env), expected)


@pytest.mark.parametrize("arguments", [{}, SHAPED, SHAPED | {"shortlist": 2}])
@pytest.mark.parametrize("networks", [LOSSY, [LOSSY, MIXED, LOSSY], NetworkGenerator(4)])
def test_members_change_at_their_next_resets_as_in_a_sync_vector_env(networks, arguments):
    runs = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("AoIP-v0", 3, mode, network=MIXED, max_episode_steps=5, **arguments)
        envs.reset(seed=1)
        envs.step(np.arange(3))
        envs.set_attr("network", networks)
        assert envs.get_attr("network") == (MIXED,) * 3
        envs.reset(options={"reset_mask": np.array([True, False, False])})
        assert [each == MIXED for each in envs.get_attr("network")] == [False, True, True]
        steps = [envs.step((np.arange(3) + slot) % 3) for slot in range(14)]
        runs.append([(*each[:2], each[4]["lower_bound"]) for each in steps])
    np.testing.assert_equal(*runs)


def test_a_vector_reset_changes_those_that_it_resets():
    envs = AoIPVectorEnv(2, network=NetworkGenerator(4))
    envs.reset(options={"network": "mixed-4"})
    envs.reset(options={"network": [LOSSY] * 2, "reset_mask": np.array([False, True])})
    envs.reset()
    assert envs.networks == (MIXED, LOSSY)
    shared = AoIPVectorEnv(2, network=MIXED)
    expected = episode(AoIPVectorEnv(2, network=LOSSY))
    np.testing.assert_equal(episode(shared, options={"network": LOSSY}), expected)


def test_stable_baselines_environments_change_too():
    envs = AoIPVecEnv(2, network=MIXED, max_episode_steps=1)
    envs.set_options([{"network": LOSSY}, {}])
    envs.reset()
    envs.set_attr("network", "lossy-4", indices=-1)
    assert envs.get_attr("network") == [LOSSY, MIXED]
    envs.step(np.zeros(2, int))
    assert envs.get_attr("network") == [LOSSY, LOSSY]


def test_an_option_that_the_first_network_had_can_go_and_come_back():
    env = AoIPEnv("bursty-4")
    expected = episode(env)
    assert episode(env, options={"network": MIXED})[-1][0][-4:].tolist() == [1] * 4
    np.testing.assert_equal(episode(env, options={"network": "bursty-4"}), expected)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ("paper-example", "has 3 nodes"),
        ("channels-4", "has channels=2, but .* for channels=1"),
        (load_network(MIXED, on_busy="queue"), "has on_busy='queue', but .* for on_busy='drop'"),
        ("bursty-4", "made without"),
        (None, "not None"),
    ],
)
def test_a_network_that_does_not_fit_changes_nothing(network, message):
    env = AoIPEnv(MIXED)
    with pytest.raises(ValueError, match=message):
        env.network = network
    env.reset()
    assert env.network == MIXED


@pytest.mark.parametrize(
    "name", ["success_probabilities", "on_busy", "reward", "max_episode_steps"]
)
def test_a_setting_that_would_do_nothing_is_refused(name):
    natives = [kind() for kind in KINDS]
    vectors = [*natives[1:], gym.make_vec("AoIP-v0", 2, "sync")]
    for setter in [*(each.__setattr__ for each in natives), *(each.set_attr for each in vectors)]:
        with pytest.raises(AttributeError, match=f"{name} cannot be set"):
            setter(name, 0.1)
    assert not any(hasattr(each, name) for each in natives)


def test_a_misspelt_setting_gets_a_warning():
    with pytest.warns(UserWarning, match="is not success_probabilities"):
        AoIPVectorEnv().set_attr("success_probability", 0.1)


def test_a_subclass_may_use_those_names():
    class Mine(AoIPEnv):
        def __init__(self):
            self.reward = 7
            super().__init__()

    assert Mine().reward == 7


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("network", ["paper-200", NetworkGenerator(200)])
def test_a_batch_that_cannot_fit_is_refused(kind, network, monkeypatch):
    monkeypatch.setattr("aoip_gym.engine.arguments.memory_limit", lambda: 16e9)
    with pytest.raises(ValueError, match=r"num_envs is 10,000,000, .* 154 GB .* 1,038,961"):
        kind(10**7, network=network)


@pytest.mark.parametrize("wrapper", [None, gym.wrappers.RecordEpisodeStatistics])
def test_a_network_that_stable_baselines_sets_on_a_wrapper_is_played(wrapper):
    envs = make_vec_env("AoIP-v0", 2, wrapper_class=wrapper, env_kwargs={"network": MIXED})
    envs.set_attr("network", "lossy-4", indices=1)
    envs.reset()
    assert [each.unwrapped.network for each in envs.envs] == [MIXED, LOSSY]
    assert envs.get_attr("network") == [MIXED, LOSSY]
    envs.set_attr("weights", [1, 2, 3, 4])
    with pytest.raises(AttributeError, match="weights cannot be set"):
        envs.reset()


def test_a_users_wrapper_keeps_its_own_network():
    class Curious(gym.Wrapper):
        def reset(self, **arguments):
            self.network = "a neural one"
            return super().reset(**arguments)

    envs = make_vec_env("AoIP-v0", wrapper_class=Curious)
    envs.reset()
    assert envs.get_attr("network") == ["a neural one"]


@pytest.mark.parametrize("name", ["AoIP/lossy-4-v0", "aoip_gym:AoIP/lossy-4-v0"])
def test_a_tasks_id_names_its_network(name):
    assert AoIPEnv(name).network == LOSSY
    with pytest.raises(ValueError, match=r"unknown task 'AoIP/lossy-4-v1'; did you mean .*4-v0"):
        load_network(name.replace("v0", "v1"))
