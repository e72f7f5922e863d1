"""How `evaluate` calls a policy, and what it makes of the answer."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack

from aoip_gym import Network, Wrapped, evaluate
from aoip_gym.baselines import MaxWeight

ONE = Network([1])


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_each_way_to_sample_gives_the_same_seeded_run(kind):
    model = kind("MlpPolicy", gym.make("AoIP-v0", network=ONE, observation="features"), seed=0)
    model.exploration_rate = 1
    before = torch.get_rng_state(), np.random.get_state()[1].copy()
    run = functools.partial(evaluate, network=ONE, slots=300)
    results = [
        run(model, deterministic=False),
        run(functools.partial(model.predict, deterministic=False)),
        run(Wrapped(model, deterministic=False)),
        run(Wrapped(model), deterministic=False),
    ]
    (idle_share,) = {each.idle_share for each in results}
    assert idle_share == pytest.approx(0.5, abs=0.1)
    assert not any(each.exact for each in results)
    assert run(model, deterministic=False, seed=1).idle_share != idle_share
    assert run(model).idle_share in (0, 1)
    assert torch.equal(before[0], torch.get_rng_state())
    assert (before[1] == np.random.get_state()[1]).all()


@pytest.mark.parametrize("name", ["deterministic", "action_masks", "state", "episode_start"])
def test_a_bound_argument_keeps_its_value(name):
    seen = set()

    def policy(_, observation, state=1, episode_start=1, deterministic=1, action_masks=1):
        seen.add(repr(locals()[name]))
        return 0

    class Model:
        predict = functools.partialmethod(policy, **{name: 0})

    bound = functools.partial(policy, None, **{name: 0})
    for each in (bound, Model(), functools.wraps(bound)(lambda *a, **k: bound(*a, **k))):
        evaluate(each, ONE, slots=100)
    assert seen == {"0"}


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (MaxWeight(ONE), "do not sample"),
        (lambda _: 0, "an argument called deterministic"),
        (functools.partial(lambda _, deterministic: 0, deterministic=True), "in one place"),
        (Wrapped(lambda _, deterministic: 0, deterministic=True), "in one place"),
    ],
)
def test_sampling_is_never_ignored(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, ONE, deterministic=False)


@pytest.mark.parametrize("wrappers", [None, lambda env: VecFrameStack(env, 2)])
def test_an_action_may_be_a_batch_of_one(wrappers):
    run = functools.partial(evaluate, network=ONE, slots=100, wrappers=wrappers)
    for action in (np.array([0]), np.array([[0]]), [np.array([0])], torch.tensor([0])):
        assert run(lambda _, action=action: action).average_aoip == 2
    for action in (np.array([0, 0]), np.array([0.5])):
        with pytest.raises(ValueError, match="action must be an integer"):
            run(lambda _, action=action: action)


class Squared(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, -(reward**2), *rest


@pytest.mark.parametrize("wrap", [Squared, lambda env: gym.wrappers.TransformReward(env, abs)])
def test_a_changed_reward_gets_one_warning(wrap):
    with pytest.warns(UserWarning, match="ignores rewards.*penalties") as caught:
        assert evaluate(lambda _: 0, ONE, wrappers=wrap, slots=100).average_aoip == 2
    assert len(caught) == 1


@pytest.mark.parametrize("wrappers", [None, lambda env: VecFrameStack(env, 2)])
def test_a_pair_on_two_channels_is_an_action(wrappers):
    network = Network([1, 1], channels=2)
    for answer in ((0, 1), (np.array([0]), np.array([1])), ((0, 1), None), ([0, 1], 7)):
        result = evaluate(lambda _, answer=answer: answer, network, slots=100, wrappers=wrappers)
        assert result.average_aoip == 2


def test_a_pair_of_nodes_on_one_channel_gets_a_warning():
    with pytest.warns(UserWarning, match=r"\(0, 1\), which is read as an action and a state"):
        evaluate(lambda _: (0, 1), ONE, slots=100)


def test_a_policy_that_needs_a_batch_axis_is_told_so():
    with pytest.raises(ValueError, match=r"of shape \(4,\), but takes a batch"):
        evaluate(lambda observation: observation[:, :1].argmax(1), ONE)
    with pytest.raises(ZeroDivisionError):
        evaluate(lambda _: 1 / 0, ONE)
