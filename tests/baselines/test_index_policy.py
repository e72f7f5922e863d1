import functools
import math
import pickle
import random
import types

import numba
import numpy as np
import pytest

from aoip_gym import Network, evaluate, lower_bound
from aoip_gym.baselines import IndexPolicy, MaxWeight
from aoip_gym.evaluation.running import is_compiled

from helpers.reference import PacketModel, make, with_options

pytestmark = pytest.mark.filterwarnings("error:score cannot be compiled")

THREE = Network([1, 1, 1])


def papers(node):
    return node.weight / node.rate * node.aoiu


def idle_with(*ages):
    return [*ages, *[0] * 2 * len(ages), *ages]


def in_python(network, score, **options):
    with pytest.warns(UserWarning, match="runs in Python.* not a plain function"):
        return IndexPolicy(network, functools.partial(score), **options)


def test_the_papers_score_is_max_weight():
    name = "paper-45"
    policy = IndexPolicy(name, papers)
    ours, theirs = evaluate(policy, name), evaluate(MaxWeight(name), name)
    assert is_compiled(policy)
    assert (ours.average_aoip, ours.slots, ours.exact) == (theirs.average_aoip, theirs.slots, True)


def test_a_node_shows_every_block_and_parameter():
    network, seen = with_options(model="queue"), {}
    policy = in_python(network, lambda node: seen.setdefault(node.number, node).aoip)
    packets, rates = PacketModel(network), lower_bound(network).rates
    for _ in range(100):
        seen.clear()
        action = policy.predict(packets.observation())[0]
        for i in range(2):
            expected = {name: float(block[i]) for name, block in packets.blocks().items()} | {
                "accepted_age": packets.t - (packets.serving[i] or [packets.processed[i]])[0],
                "weight": (5, 1)[i],
                "processing_time": (2.3, 2)[i],
                "success_probability": (0.6, 0.9)[i],
                "burst_length": (3, 1 / 0.9)[i],
                "sample_period": (2, 3)[i],
                "sample_phase": (1, 0)[i],
                "sample_probability": (0.7, 1)[i],
                "min_throughput": (0, 0.3)[i],
                "rate": rates[i],
            }
            shown = {name: getattr(seen[i], name) for name in expected}
            assert shown == pytest.approx(expected, rel=1e-6)
        packets.transmit(action)


def test_absent_blocks_have_neutral_values():
    seen = []
    policy = in_python(Network([1], success_probabilities=0.4), lambda node: seen.append(node) or 1)
    policy.predict([1, 0, 1, 5])
    node = seen[-1]
    assert (node.serving, node.waiting, node.sample_age, node.next_sample) == (1, 0, 0, 1)
    assert (node.chance, node.debt, node.accepted_age) == (0.4, 0, 1)


def gain(node):
    return node.advantage + 3 * node.debt - 1


@pytest.mark.slow
def test_compiled_and_python_runs_agree_under_all_options():
    network = with_options(model="queue")
    score = lambda node: gain(node)  # noqa: E731
    compiled, slow = IndexPolicy(network, score, threshold=0), in_python(network, gain, threshold=0)
    ours, theirs = (evaluate(policy, network, slots=2000) for policy in (compiled, slow))
    assert (is_compiled(compiled), is_compiled(slow)) == (True, False)
    assert ours.average_aoip == pytest.approx(theirs.average_aoip, rel=1e-12)
    assert 0 < ours.idle_share < 1


def test_a_positive_advantage_is_a_lone_nodes_best_policy():
    network = Network([5], sample_periods=4, on_busy="drop")
    policy = in_python(network, lambda node: node.advantage, threshold=0)
    assert evaluate(policy, network, slots=500).average_aoip == pytest.approx(55 / 6)


@pytest.mark.parametrize("build", [IndexPolicy, in_python])
def test_masks_ties_idling_and_nan(build):
    scores = np.array([0, -3, -2, -math.inf, math.nan, math.inf, 0, -0.0, 5, 1e-300])
    policy = build(THREE, lambda node: scores[int(node.aoiu)])
    for ages, action in {
        (1, 2, 1): 1,
        (2, 2, 2): 0,
        (3, 3, 1): 2,
        (3, 3, 3): 3,
        (8, 5, 5): 1,
        (2, 7, 6): 1,
    }.items():
        assert policy.predict(idle_with(*ages))[0] == action
    assert policy.predict([4, 5, 1, 1, 1, 0, 1, 1, 0, 9, 9, 9])[0] == 2  # Two are busy.
    with pytest.raises(ValueError, match="score returned NaN for node 1"):
        policy.predict(idle_with(1, 4, 4))
    with pytest.raises(IndexError):
        policy.predict(idle_with(1, 10**6, 1))
    with pytest.raises(ValueError, match="score returned NaN for node"):
        evaluate(policy, THREE)


def test_it_idles_unless_a_score_is_above_the_threshold():
    policy = in_python(THREE, lambda node: node.aoip, threshold=4)
    assert policy.predict([idle_with(4, 4, 4), idle_with(4, 4, 5)])[0].tolist() == [3, 2]


def test_a_score_from_a_notebook_compiles_and_pickles():
    cell = {"__name__": "__main__"}
    exec("import math\npower = 2\ndef helper(x): return math.pow(x, power)", cell)
    policy = IndexPolicy("mixed-4", eval("lambda node: node.weight * helper(node.aoiu)", cell))
    expected = evaluate(policy, "mixed-4").average_aoip
    cell["power"] = -1  # The policy has frozen it, and so must its copy.
    twin = pickle.loads(pickle.dumps(policy))
    assert is_compiled(twin)
    assert evaluate(twin, "mixed-4").average_aoip == expected < 80


def test_a_compiled_helper_in_a_module_gets_the_advantage():
    helpers = types.ModuleType("helpers")
    helpers.gain = numba.njit(gain)
    policy = IndexPolicy("mixed-4", lambda node: helpers.gain(node))
    expected = evaluate(in_python("mixed-4", gain), "mixed-4", slots=500).average_aoip
    assert evaluate(policy, "mixed-4").average_aoip == pytest.approx(expected)


def test_a_random_score_is_seeded_and_never_exact():
    policy = IndexPolicy(THREE, lambda node: random.random())
    first, again, other = (evaluate(policy, THREE, slots=20_000, seed=seed) for seed in (1, 1, 2))
    assert first.average_aoip == again.average_aoip != other.average_aoip
    assert not first.exact
    assert first.average_aoip == pytest.approx(4, abs=4 * first.standard_error)


def test_what_cannot_be_compiled_runs_in_python_with_the_reason():
    bonuses = {0: 1.0, 1: 2.0, 2: 9.0}
    with pytest.warns(UserWarning, match="runs in Python.*bonuses"):
        policy = IndexPolicy(THREE, lambda node: bonuses[node.number] * node.aoiu)
    assert evaluate(policy, THREE, slots=500).node_rates.argmax() == 2


@pytest.mark.parametrize(
    ("score", "message"),
    [
        ("aoiu", "must be a function of one node"),
        (lambda: 1, "must be a function of one node"),
        (lambda node, network: 1, "must be a function of one node"),
        (lambda node: node.wieght, "no field 'wieght'; did you mean 'weight'"),
        (lambda node: None, "must return a number, not None"),
    ],
)
def test_a_wrong_score_names_the_cause(score, message):
    with pytest.raises(ValueError, match=message):
        IndexPolicy(THREE, score)


def test_it_plays_in_the_environment():
    policy, env = in_python("periodic-4", papers), make("periodic-4")
    observation = env.reset(seed=0)[0]
    for _ in range(50):
        observation, *_, info = env.step(policy.predict(observation)[0])
        assert not info["wasteful"]
    assert info["average_aoip"] < 100
