import copy
import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from aoip_gym import CustomEnv, Network, evaluate, load_network
from aoip_gym.baselines import MaxAgeFirst, RoundRobin

from helpers.reference import FIELDS, OPTIONS, make, with_fields

compiles = pytest.mark.slow  # Overriding arrives or service_time takes a kernel of its own.


class Asking(CustomEnv):
    """Every hook is overridden, and does what the network would."""

    def arrives(self, node):
        return super().arrives(node)

    def service_time(self, node):
        return super().service_time(node)

    def cost(self, node):
        return super().cost(node)


def with_hooks(network, **hooks):
    return type("Mine", (CustomEnv,), hooks)(network)


def steps(env, slots, start="fresh"):
    env.reset(seed=3, options={"start": start})
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(slots)]


def assert_same(ours, released):
    for step, expected in zip(ours, released, strict=True):
        assert np.array_equal(step[0], expected[0])
        assert step[1:4] == pytest.approx(expected[1:4])
        for key in expected[4].keys() - {"lower_bound"}:
            assert data_equivalence(step[4][key], expected[4][key]), key


@pytest.mark.parametrize(
    "network",
    ["mixed-4", "fading-3", "drift-4", with_fields(1, fields=FIELDS, options=OPTIONS)],
    ids=["paper", "known fading", "hidden fading", "every field"],
)
def test_with_nothing_overridden_it_is_the_released_environment(network):
    assert_same(steps(CustomEnv(network), 1000), steps(make(network), 1000))


@compiles
@pytest.mark.parametrize("model", ["drop", "queue", "preempt"])
@pytest.mark.parametrize("foresight", [True, False])
def test_hooks_that_ask_the_network_change_nothing(model, foresight):
    network = Network(
        [2, 4, 3, 1],
        on_busy=model,
        channels=2,
        transmission_times=[1, 2, 1, 3],
        processors=2,
        sample_periods=[1, 2, 3, 1],
        penalties="power 2",
        min_throughputs=0.01,
        foresight=foresight,
    )
    for start in ("fresh", "random"):
        assert_same(steps(Asking(network), 200, start), steps(make(network), 200, start))


@compiles
@pytest.mark.parametrize("hook", ["arrives", "service_time"])
@pytest.mark.parametrize("known", [True, False])
def test_the_events_that_no_hook_gives_are_still_drawn(hook, known):
    network = Network(
        [{1: 0.5, 6: 0.5}, 2],
        fading=[{0.1: 0.5, 0.9: 0.5}, None],
        coherence_times=[6, 1],
        known_fading=known,
        success_probabilities=[1, 0.6],
        burst_lengths=[None, 4],
        sample_probabilities=0.6,
        battery_sizes=2,
        harvest_probabilities=0.3,
        foresight=known,
    )
    env = with_hooks(network, **{hook: lambda env, node: getattr(CustomEnv, hook)(env, node)})
    ours = evaluate(MaxAgeFirst(network), env, slots=30_000)
    released = evaluate(MaxAgeFirst(network), network)
    assert ours.average_aoip == pytest.approx(released.average_aoip, abs=3 * ours.standard_error)
    assert ours.standard_error < 0.03 * ours.average_aoip


@compiles
@pytest.mark.parametrize("time", [1, 5])
def test_a_service_takes_the_time_that_the_hook_gives(time):
    env = with_hooks(Network([3, 2]), service_time=lambda env, node: time)
    for step, expected in zip(steps(env, 200), steps(make(Network([time] * 2)), 200), strict=True):
        assert np.array_equal(step[0], expected[0])


@compiles
def test_arrives_sees_everyone_on_air_and_decides():
    asked = []

    def arrives(env, node):
        asked.append((env.slot, node, env.senders, env.state["aoiu"][node]))
        return len(env.senders) == 1

    env = with_hooks(Network([1, 1], channels=2, transmission_times=[1, 2]), arrives=arrives)
    env.reset(seed=0)
    delivered = [env.step(action)[4]["delivered"] for action in ([1, 2], [0, 2], [0, 2])]
    assert asked == [(1, 0, (0, 1), 2), (1, 1, (0, 1), 2), (2, 0, (0,), 3)]
    assert delivered == [False, False, True]


def test_the_cost_is_the_reward_and_is_evaluated_without_a_bound():
    class Squared(CustomEnv):
        def cost(self, node):
            return self.network.weights[node] * self.state["aoip"][node] ** 2

    network = load_network("mixed-4")
    squared = dataclasses.replace(network, penalties="power 2")
    ours = steps(Squared(network, node_costs=True), 50)
    for step, expected in zip(ours, steps(make(squared, node_costs=True), 50), strict=True):
        assert step[1] == pytest.approx(expected[1])
        assert step[4]["node_costs"] == pytest.approx(expected[4]["node_costs"])
        assert "lower_bound" not in step[4]

    result = evaluate(RoundRobin(network), Squared(network), slots=4000)
    exact = evaluate(RoundRobin(squared), squared)
    assert result.average_penalty == pytest.approx(exact.average_penalty, rel=2e-3)
    assert result.average_aoip == pytest.approx(exact.average_aoip, rel=2e-3)
    assert not result.exact
    assert math.isnan(result.ratio)
    assert str(result).startswith("Mean cost")
    assert "bound" not in str(result)


@pytest.mark.parametrize(
    ("hook", "answer"),
    [
        ("cost", math.nan),
        ("cost", None),
        ("cost", np.ones(2)),
        pytest.param("arrives", 0.7, marks=compiles),
        pytest.param("arrives", None, marks=compiles),
        pytest.param("service_time", 0, marks=compiles),
        pytest.param("service_time", 1.5, marks=compiles),
    ],
)
def test_nonsense_names_the_hook_and_the_slot(hook, answer):
    env = with_hooks(Network([1]), **{hook: lambda env, node: answer if env.slot == 3 else 1})
    with pytest.raises(ValueError, match=rf"slot 3: Mine\.{hook}\(0\) returned"):
        evaluate(lambda _: 0, env)
    with pytest.raises(ResetNeeded):
        env.step(0)


def test_a_hook_that_raises_keeps_its_traceback():
    env = with_hooks("mixed-4", cost=lambda env, node: 1 / (2 - node))
    with pytest.raises(ValueError, match=r"slot 1: Mine.cost\(2\) raised ZeroDivision") as caught:
        steps(env, 1)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


class Placed(CustomEnv):
    """Its cost is drawn at a reset and then stays, so one run says nothing of its error."""

    def reset(self, *, seed=None, options=None):
        answer = super().reset(seed=seed, options=options)
        self.level = self.np_random.normal(10, 1)
        return answer

    def cost(self, node):
        return self.level


@pytest.mark.filterwarnings("ignore:.*spec")
@pytest.mark.parametrize("kind", [Placed, pytest.param(Asking, marks=compiles)])
def test_it_passes_the_checker_and_a_copy_goes_on_alike(kind):
    env = kind("lossy-4")
    check_env(env)
    steps(env, 20)
    twin = copy.deepcopy(env)
    for slot in range(30):
        assert data_equivalence(env.step(slot % 4), twin.step(slot % 4))


def test_error_bars_cover_what_a_reset_draws():
    results = [
        evaluate(lambda _: 0, Placed(Network([1])), slots=64, seed=seed) for seed in range(40)
    ]
    covered = [abs(each.average_penalty - 10) < 2 * each.standard_error for each in results]
    assert sum(covered) >= 35
    assert np.mean([each.standard_error for each in results]) < 0.5


def test_a_cost_that_drifts_is_not_passed_off_as_a_mean():
    env = with_hooks(Network([1]), cost=lambda env, node: math.sqrt(env.slot))
    with pytest.warns(UserWarning, match="has not settled"):
        result = evaluate(lambda _: 0, env, slots=1000)
    assert "unreliable" in str(result)


def test_a_node_that_is_never_served_is_starved():
    assert evaluate(lambda _: 0, CustomEnv(Network([1, 1])), slots=1000).starved == (1,)


def test_a_function_sees_what_a_wrapper_adds_and_our_rules_do_not():
    env = gym.wrappers.TransformObservation(CustomEnv(Network([1])), lambda _: "extra", None)
    seen = set()
    assert evaluate(lambda each: seen.add(each) or 0, env, slots=100).average_aoip == 2
    assert seen == {"extra"}
    assert evaluate(RoundRobin(Network([1])), env, slots=100).average_aoip == 2


def test_what_cannot_work_is_refused():
    with pytest.raises(ValueError, match="regret"):
        CustomEnv("mixed-4", reward="regret")
    with pytest.raises(ValueError, match="another network"):
        evaluate(RoundRobin(Network([1, 2])), CustomEnv("mixed-4"))
    with pytest.raises(ValueError, match="only a CustomEnv"):
        evaluate(RoundRobin("mixed-4"), make("mixed-4"))


@pytest.mark.slow
def test_it_trains_under_stable_baselines():
    from helpers.models import trained

    env = Asking("lossy-4")
    assert evaluate(trained(env), env, slots=500, deterministic=False).node_rates.min() > 0


def test_a_frame_shows_the_users_cost_and_no_bound():
    kind = type("Mine", (CustomEnv,), {"cost": lambda env, node: -3.5})
    env = kind("mixed-4", render_mode="ansi")
    steps(env, 5)
    assert env.render().splitlines()[0] == "slot 5   average cost so far -3.5"
