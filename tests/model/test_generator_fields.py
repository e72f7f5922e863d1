"""Random networks with shared resources, penalties and batteries, and at the size of real ones."""

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

from aoip_gym import NetworkGenerator
from aoip_gym.engine.specs import Spec, rebuilt
from aoip_gym.model.parameters import layout_of
from aoip_gym.network import limits_of, mean_times

EVERYTHING = {
    "channels": 2,
    "transmission_times": (1, 3),
    "processors": (1, 2),
    "penalties": [None, "power 2", {10: 0, 20: 5}],
    "battery_sizes": {None, 1, 4},
    "foresight": False,
    "time_spread": (0, 0.3),
    "sample_periods": {1, 4},
    "burst_lengths": {None, 5},
    "success_probabilities": (0.5, 1),
    "min_throughputs": (0, 1),
}
REAL = {
    "processing_times": (20, 300),
    "time_spread": 0.15,
    "tail_probabilities": 0.05,
    "tail_factors": (2, 3),
    "sample_periods": {33, 100, 1000},
}


@pytest.mark.parametrize("ranges", [EVERYTHING, *({k: v} for k, v in EVERYTHING.items())])
def test_all_draws_have_one_layout(ranges):
    networks = [NetworkGenerator(2, **ranges).sample(seed) for seed in range(30)]
    assert len({(layout_of(each), each.channels) for each in networks}) == 1


def test_draws_cover_their_ranges_and_fit_together():
    networks = [NetworkGenerator(4, **EVERYTHING).sample(seed) for seed in range(30)]
    assert {each.processors for each in networks} == {1, 2}
    assert {(each.channels, each.foresight) for each in networks} == {(2, False)}
    assert {size for each in networks for size in each.battery_sizes} == {None, 1, 2, 3, 4}
    penalties = {penalty for each in networks for penalty in each.penalties}
    assert penalties == {None, "power 2", ((10, 0), (20, 5))}
    for network in networks:
        for limit in limits_of(network):
            assert limit.uses @ network.min_throughputs <= 0.7001 * limit.capacity


def test_real_size():
    network = NetworkGenerator(200, **REAL).sample(0)
    assert set(network.sample_periods) == {33, 100, 1000}
    assert 20 < min(mean_times(network)) < 25 < 280 < max(mean_times(network)) < 340
    assert min(map(len, network.processing_times)) > 10


def test_a_spread_keeps_the_load():
    network = NetworkGenerator(20, load=0.2, time_spread=0.5).sample(0)
    assert network.load == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("ranges", [EVERYTHING, REAL])
def test_a_spec_keeps_a_generator(ranges):
    generator = NetworkGenerator(3, **ranges)
    spec = Spec("Any-v0", gym.spec("AoIP-v0").entry_point, kwargs={"network": generator})
    assert rebuilt(EnvSpec.from_json(spec.to_json()).kwargs["network"]) == generator


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"load": 1, "processing_times": 30}, "either load or processing_times"),
        ({"harvest_probabilities": 0.2}, "give battery_sizes too"),
        ({"sample_periods": (33, 100, 1000)}, "a set holds values"),
        ({"sample_periods": set()}, "nothing to choose from"),
        ({"channels": (1, 2)}, "channels must be a whole number"),
        ({"penalties": "exp 2", "success_probabilities": (0.4, 1)}, "worst draw.*no finite mean"),
    ],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(ValueError, match=message):
        NetworkGenerator(3, **ranges)
