"""Frames of networks with several channels, shared processors, batteries and penalties."""

import numpy as np
import pytest

from aoip_gym import Network, load_network
from aoip_gym.envs.single import AoIPEnv


def played(network, actions, mode="ansi"):
    env = AoIPEnv(network, render_mode=mode)
    env.reset(seed=0)
    for action in actions:
        env.step(action)
    return env.render()


def row(frame, label):
    (line,) = (each for each in frame.splitlines() if each.startswith(label))
    return line.removeprefix(label).split()


def test_a_holder_keeps_its_channel_and_its_processor():
    network = Network([2, 3, 1], channels=2, processors=2, transmission_times=[1, 3, 1])
    frame = played(network, [[0, 1], [2, 0], [3, 3], [3, 3], [3, 3]])
    assert row(frame, "channel 1") == list("02...")
    assert row(frame, "channel 2") == list("111..")
    assert row(frame, "processor 1") == list(".0011")
    assert row(frame, "processor 2") == list("..2..")
    assert row(frame, "0 ")[0] == "SX=.."  # It was named when no channel was free.
    assert row(frame, "1 ")[0] == "--S=="


def test_text_has_batteries_and_costs():
    network = Network([2], [3], penalties="power 2", battery_sizes=5, harvest_probabilities=1e-4)
    frame = played(network, [0, 1])
    assert "average penalty" in frame
    assert row(frame, "0 ")[-6:-4] == ["27", "4"]


@pytest.mark.parametrize("slots", [0, 12])
def test_a_picture_with_every_field(slots):
    fields = {"penalties": "deadline 9", "battery_sizes": 8, "harvest_probabilities": 0.5}
    actions = np.random.default_rng(0).integers(13, size=(slots, 2))
    frame = played(load_network("server-12", **fields), actions, "rgb_array")
    assert frame.shape == (720, 960, 3)
    lanes = frame[310:400, 135:600].astype(int)
    assert (np.ptp(lanes, axis=2) > 30).any() == bool(slots)
