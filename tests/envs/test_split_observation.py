import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, split_observation

PAPERS = ["aoiu", "busy", "progress", "aoip"]
SAMPLING = ["sample_age", "next_sample"]
EVERY = {
    "success_probabilities": 0.5,
    "burst_lengths": 10,
    "sample_periods": 4,
    "min_throughputs": [0.01, 0.02],
}


@pytest.mark.parametrize("on_busy", ["drop", "queue", "preempt"])
@pytest.mark.parametrize("options", [{}, EVERY])
def test_each_name_holds_its_block(on_busy, options):
    network = Network([3, 5], on_busy=on_busy, **options)
    env = gym.make("AoIP-v0", network=network)
    first = split_observation(env.reset(seed=0)[0], network)
    queue = ["serving", "waiting"] if on_busy == "queue" else ["serving"] * bool(options)
    assert list(first) == PAPERS + queue + [*SAMPLING, "chance", "debt"] * bool(options)
    assert tuple(first) == env.unwrapped.blocks
    blocks = split_observation(env.step(2 if options else 1)[0], network)
    assert blocks["aoip"].tolist() == [2, 2]
    if options:
        assert blocks["sample_age"].tolist() == [1, 1]
        assert blocks["chance"].tolist() == [0.5, 0.5]
        assert blocks["debt"] == pytest.approx([0.01, 0.02])
    else:
        assert [blocks[name].tolist() for name in PAPERS[:3]] == [[2, 1], [0, 1], [0, 1]]


@pytest.mark.parametrize(
    "network",
    ["mixed-4", ["mixed-4", "bursty-4", "periodic-4"], NetworkGenerator(4, sample_periods=(1, 3))],
)
def test_batches_keep_their_axes(network):
    envs = gym.make_vec("AoIP-v0", 3, network=network, start="random")
    steps = np.array([envs.reset(seed=seed)[0] for seed in range(2)])
    blocks = split_observation(steps, network)
    assert tuple(blocks) == envs.blocks
    assert {each.shape for each in blocks.values()} == {(2, 3, 4)}
    np.testing.assert_array_equal(np.concatenate(list(blocks.values()), axis=-1), steps)


@pytest.mark.parametrize(
    ("observation", "network", "message"),
    [
        (np.ones(64), "mixed-4", "is it features"),
        (np.ones(16), "bursty-4", "20 numbers, 4 for each of aoiu, busy, progress, aoip, chance"),
        ((np.ones(16), {}), "mixed-4", r"reset\(\)\[0\]"),
        (3, "mixed-4", "an array of numbers"),
        ("mixed-4", np.ones(16), "network must be"),
        (np.ones(12), None, "needs the environment's network"),
    ],
)
def test_mistakes_name_the_cause(observation, network, message):
    with pytest.raises(ValueError, match=message):
        split_observation(observation, network)
