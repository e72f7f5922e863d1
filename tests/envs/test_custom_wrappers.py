"""A model in a `CustomEnv` is held to the wrappers and spaces that it learned under."""

import gymnasium as gym
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from aoip_gym import CustomEnv, evaluate

from helpers.models import trained

pytestmark = pytest.mark.filterwarnings("ignore:the cost has not settled", "ignore:slots is raised")


class Doubled(CustomEnv):
    def cost(self, node):
        return 2 * super().cost(node)


def oldest(observation):
    return observation[:4].argmax()


@pytest.fixture(scope="module")
def normalized():
    return trained(VecNormalize(DummyVecEnv([lambda: Doubled("mixed-4")])))


def test_it_is_played_under_the_wrappers_that_it_is_given(normalized):
    wrappers = normalized.get_env()
    seen_before = wrappers.obs_rms.count
    given = evaluate(oldest, Doubled("mixed-4"), wrappers=wrappers, slots=300)
    by_hand = evaluate(lambda x: oldest(wrappers.normalize_obs(x)), Doubled("mixed-4"), slots=300)
    plain = evaluate(oldest, Doubled("mixed-4"), slots=300)
    assert given.average_penalty == by_hand.average_penalty != plain.average_penalty
    assert evaluate(normalized, Doubled("mixed-4"), wrappers=wrappers, slots=300).own_cost
    assert wrappers.obs_rms.count == seen_before


def test_it_is_refused_without_them_or_with_them_twice(normalized):
    with pytest.raises(ValueError, match="learned under VecNormalize"):
        evaluate(normalized, Doubled("mixed-4"))
    stacked = gym.wrappers.FrameStackObservation(Doubled("mixed-4"), 2)
    with pytest.raises(ValueError, match="has wrappers already"):
        evaluate(normalized, stacked, wrappers=normalized.get_env())


def test_wrappers_do_not_bring_their_physics_to_a_network_in_silence(normalized):
    with pytest.warns(UserWarning, match="give a Doubled in place of the network"):
        assert not evaluate(oldest, "mixed-4", wrappers=normalized.get_env(), slots=300).own_cost


def test_a_users_normalizer_does_not_learn_in_the_run_but_does_afterwards():
    env = gym.wrappers.NormalizeObservation(Doubled("mixed-4"))
    env.reset(seed=0)
    seen_before = env.obs_rms.count
    evaluate(oldest, env, slots=300)
    assert (env.obs_rms.count, env.update_running_mean) == (seen_before, True)


def test_a_changed_reward_gets_a_warning():
    env = gym.wrappers.TransformReward(Doubled("mixed-4"), abs)
    with pytest.warns(UserWarning, match="changes the reward.*override `cost`"):
        evaluate(oldest, env, slots=300)


@pytest.mark.parametrize(
    ("learned_on", "played", "message"),
    [
        ("channels-4", "lossy-4", "for channels=2"),
        ("bursty-4", "drift-4", "other bounds or blocks"),
    ],
)
def test_a_model_for_other_spaces_is_refused(learned_on, played, message):
    with pytest.raises(ValueError, match=message):
        evaluate(trained(CustomEnv(learned_on)), CustomEnv(played))


def test_an_environments_own_wrapper_is_never_dropped_for_those_that_are_given():
    class Jammed(gym.Wrapper):
        def step(self, action):
            return self.env.step(4)

    with pytest.raises(ValueError, match="has wrappers already"):
        evaluate(oldest, Jammed(Doubled("mixed-4")), wrappers=gym.wrappers.FlattenObservation)


def test_a_model_plays_an_environment_that_has_its_own_observation():
    class Brief(CustomEnv):
        def reset(self, **arguments):
            observation, info = super().reset(**arguments)
            return observation[:3] / 100, info

        def step(self, action):
            observation, *rest = super().step(action)
            return observation[:3] / 100, *rest

    env = Brief("mixed-4")
    env.observation_space = gym.spaces.Box(0, 1e6, (3,))
    assert evaluate(trained(env), env, slots=500, deterministic=False).node_rates.min() > 0
