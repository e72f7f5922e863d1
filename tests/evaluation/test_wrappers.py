"""Evaluating models under the wrappers that they learned with."""

import copy
import itertools
import pickle

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as gw
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from aoip_gym import Network, Wrapped, evaluate, load_network
from aoip_gym.agents import AoIPVecEnv
from aoip_gym.baselines import MaxWeight
from aoip_gym.cli.render import _scheduled
from aoip_gym.experiments import compare

from helpers.models import trained

NETWORK = "mixed-4"
SHORT = {"slots": 600, "detect_cycles": False}


def single(**options):
    return gym.make("AoIP-v0", network=NETWORK, **options)


def many(**options):
    return AoIPVecEnv(3, network=NETWORK, **options)


def stacked(env, frames=4):
    return gw.FlattenObservation(gw.FrameStackObservation(env, frames))


def reloaded(model, folder, **options):
    model.save(folder / "model.zip")
    return type(model).load(folder / "model.zip", **options)


def rates_in_its_own_environment(model, result):
    """The shares of the actions, over the slots that `result` measured."""
    envs, actions = model.get_env(), []
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    for env in getattr(envs.unwrapped, "envs", ()):
        env.set_wrapper_attr("update_running_mean", False)
    observations = envs.reset()
    for _ in range(result.warmup + result.slots):
        masks = np.array(envs.env_method("action_masks"))
        chosen, _ = model.predict(observations, deterministic=True, action_masks=masks)
        observations = envs.step(chosen)[0]
        actions.append(chosen[0])
    return np.bincount(actions[result.warmup :], minlength=5)[:4] / result.slots


ENVIRONMENTS = {
    "vec stack": lambda: VecFrameStack(many(), 4),
    "vec normalize": lambda: VecNormalize(VecMonitor(make_vec_env(single, 2))),
    "both, on features": lambda: VecNormalize(VecFrameStack(many(observation="features"), 2)),
    "normalize": lambda: gw.NormalizeObservation(single()),
    "stack": lambda: stacked(single()),
    "scale": lambda: gw.TransformObservation(single(), lambda seen: seen / 7, None),
}


@pytest.mark.filterwarnings("ignore:.*Monitor")
@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_a_model_runs_under_its_wrappers_and_no_others(name, tmp_path):
    model = trained(ENVIRONMENTS[name](), MaskablePPO)
    loaded = reloaded(model, tmp_path)
    for each in (model, loaded, loaded.predict):
        with pytest.raises(ValueError, match=r"learned under.*wrappers=model\.get_env"):
            evaluate(each, NETWORK)
    result = evaluate(model, NETWORK, wrappers=model.get_env(), **SHORT)
    shipped = pickle.loads(cloudpickle.dumps(Wrapped(model, model.get_env())))
    assert evaluate(shipped, NETWORK, **SHORT).node_rates.tolist() == result.node_rates.tolist()
    assert result.node_rates.tolist() == rates_in_its_own_environment(model, result).tolist()


def test_statistics_are_frozen_and_the_users_stay_as_they_were(tmp_path):
    envs = VecNormalize(VecFrameStack(many(), 2))
    model = reloaded(trained(envs), tmp_path)
    envs.save(tmp_path / "statistics.pkl")
    before, seen = copy.deepcopy(vars(envs.obs_rms)), []

    def spy(observation):
        seen.append(observation)
        return 0

    functions = [
        lambda env: VecFrameStack(env, 2),
        lambda env: VecNormalize.load(tmp_path / "statistics.pkl", env),
    ]
    for wrappers in (envs, functions):
        evaluate(spy, NETWORK, wrappers=wrappers, **SHORT)
        plain = VecFrameStack(AoIPVecEnv(1, network=NETWORK), 2)
        plain.reset()
        for _ in seen[1:]:
            last = plain.step(np.array([0]))[0]
        np.testing.assert_array_equal(seen[-1], envs.normalize_obs(last)[0])
        seen.clear()
    np.testing.assert_equal(vars(envs.obs_rms), before)
    assert envs.training
    with pytest.raises(ValueError, match="learned under a wrapper that changes"):
        evaluate(model, NETWORK, wrappers=functions[0])
    with pytest.raises(ValueError, match="has no statistics"):
        evaluate(model, NETWORK, wrappers=[functions[0], VecNormalize])
    with pytest.raises(ValueError, match="learned under no wrapper that normalizes"):
        evaluate(trained(VecFrameStack(many(), 2)), NETWORK, wrappers=envs)


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_wrappers_that_change_nothing_need_no_mention(kind, tmp_path):
    for env in (
        VecNormalize(many(), norm_obs=False),
        gw.NormalizeReward(gw.FlattenObservation(single(observation="features"))),
    ):
        model = trained(env, kind)
        expected = evaluate(model, NETWORK, wrappers=env, **SHORT).node_rates.tolist()
        for each in (model, reloaded(model, tmp_path)):
            assert evaluate(each, NETWORK, **SHORT).node_rates.tolist() == expected


def test_loading_with_a_plain_environment_leaves_a_warning(tmp_path):
    model = reloaded(trained(VecNormalize(many())), tmp_path, env=many())
    with pytest.warns(UserWarning, match="learned under a VecNormalize"):
        evaluate(model, NETWORK, **SHORT)


def test_wrappers_in_other_processes_are_noticed():
    envs = SubprocVecEnv([lambda: gw.StickyAction(single(), 0.5)], start_method="fork")
    model = PPO("MlpPolicy", envs)
    with pytest.raises(ValueError, match="learned under ActionWrapper"):
        evaluate(model, NETWORK)
    with pytest.raises(ValueError, match="in another process"):
        evaluate(model, NETWORK, wrappers=envs)
    envs.close()
    assert evaluate(model, NETWORK, wrappers=lambda env: gw.StickyAction(env, 0.5), **SHORT).slots


@pytest.mark.parametrize("name", ["lossy-queue-6", "arrivals-4"])
def test_wrappers_see_the_run_that_is_measured(name):
    policy, options = MaxWeight(name), {"slots": 2000, "seed": 3}
    result = evaluate(
        lambda frames: policy.predict(frames[-1])[0],
        name,
        wrappers=lambda env: gw.FrameStackObservation(env, 2),
        **options,
    )
    assert result.average_aoip == pytest.approx(evaluate(policy, name, **options).average_aoip)


def test_a_stack_of_frames_is_part_of_the_cycle():
    # It sends, and idles once the last six ages are alike: the state repeats long before.
    network = Network([1])
    model = PPO("MlpPolicy", stacked(gym.make("AoIP-v0", network=network), 6))
    model.policy._predict = lambda seen, deterministic: (seen[:, ::4] == 1).all(1).long()
    result = evaluate(model, network, wrappers=model.get_env())
    assert (result.exact, result.slots) == (True, 7)
    assert result.idle_share == pytest.approx(1 / 7)


def test_an_unknown_wrapper_is_never_exact():
    def late(env):
        slots = itertools.count()
        return gw.TransformAction(env, lambda action: action if next(slots) < 10**4 else 1, None)

    result = evaluate(lambda _: 0, Network([1]), wrappers=late, slots=1000)
    assert (result.exact, result.average_aoip) == (False, 2)


def test_a_wrapper_may_play_many_slots_for_one_action():
    class ThenIdle(gym.Wrapper):
        def step(self, action):
            self.env.step(action)
            self.env.step(1)
            return self.env.step(1)

    result = evaluate(lambda _: 0, Network([1]), wrappers=ThenIdle, slots=999)
    assert (result.idle_share, result.average_aoip) == pytest.approx((2 / 3, 3))


def test_a_random_wrapper_follows_the_seed():
    def share(seed):
        actions = itertools.cycle([0, 0, 1])
        sticky = gw.StickyAction(gym.make("AoIP-v0", processing_times=[1]), 0.5)
        return evaluate(lambda _: next(actions), Network([1]), wrappers=sticky, seed=seed, **SHORT)

    assert share(0).idle_share == share(0).idle_share != share(1).idle_share


@pytest.mark.parametrize(
    ("wrappers", "message"),
    [
        ("statistics.pkl", "wrappers must be"),
        (lambda env: single(), "must return the environment that it is given"),
        (lambda env: gw.TimeLimit(env, 5), "slot 5: a wrapper ended the episode"),
        ([lambda env: gw.TimeLimit(env, 5), VecMonitor], "slot 5: a wrapper ended the episode"),
        (gw.TimeAwareObservation(single()), "has no episodes"),
        (stacked(gym.make("AoIP-v0")), "another size"),
        (lambda env: gw.TransformAction(env, lambda _: 9, None), "slot 1: action must be"),
    ],
)
def test_bad_wrappers_name_the_cause(wrappers, message):
    with pytest.raises(ValueError, match=message):
        evaluate(lambda _: 0, NETWORK, wrappers=wrappers)


@pytest.mark.slow
def test_comparisons_and_commands_take_a_wrapped_model(aoip, tmp_path):
    model = trained(VecFrameStack(many(), 4), MaskablePPO)
    wrapped = Wrapped(model, model.get_env())
    expected = evaluate(wrapped, NETWORK, slots=600)
    model.save(tmp_path / "stack.zip")
    (tmp_path / "stack_model.py").write_text(
        "from sb3_contrib import MaskablePPO\n"
        "from stable_baselines3.common.vec_env import VecFrameStack\n"
        "from aoip_gym import Wrapped\n"
        "mine = Wrapped(MaskablePPO.load('stack.zip'), lambda env: VecFrameStack(env, 4))\n"
    )
    flags = f"--network {NETWORK} --policy stack_model:mine --slots 600"
    (found,) = aoip(f"evaluate {flags} --json").json["results"]
    assert found["node_rates"] == expected.node_rates.tolist()
    rows = compare({"mine": wrapped, "bare": model}, NETWORK, seeds=[0], slots=600, workers=1).rows
    assert (rows[0]["error"], rows[0]["idle_share"]) == ("", expected.idle_share)
    assert "Wrapped(model, wrappers)" in rows[1]["error"]


def test_a_wrapped_policy_is_drawn_as_the_one_that_it_imitates():
    network, policy = load_network("lossy-4"), MaxWeight("lossy-4")
    wrapped = Wrapped(lambda frames: policy.predict(frames[-16:])[0], stacked)
    viewers = (
        list(itertools.islice(_scheduled(each, network, 5), 40)) for each in (policy, wrapped)
    )
    np.testing.assert_array_equal(*(each[-1].render() for each in viewers))


@pytest.mark.parametrize("wrappers", [None, stacked, lambda env: VecFrameStack(env, 2)])
def test_a_plain_function_gets_the_masks(wrappers):
    def first_allowed(observation, action_masks):
        assert action_masks.dtype == np.bool_
        return action_masks.argmax()

    result = evaluate(first_allowed, Network([2, 2]), wrappers=wrappers, slots=200)
    assert (result.wasteful_share, result.average_aoip, result.exact) == (0, 3.5, True)
