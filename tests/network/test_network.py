import dataclasses
import itertools
import math

import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, load_network, lower_bound
from aoip_gym.baselines import BackOff, MaxWeight, Power2
from aoip_gym.network import consistency, node_options


def test_a_network_is_an_immutable_value():
    times = np.array([24.0, 3])
    network = Network(times)
    times[0] = 5
    assert network == Network([24, 3], [1, 1])
    assert hash(network) == hash(Network((24, 3)))
    assert type(network.processing_times[0]) is int
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.weights = (2, 2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"processing_times": []}, "processing_times is empty"),
        ({"processing_times": 3}, "one entry per node"),
        ({"processing_times": [2, 2.5]}, r"processing_times: node 1 .* not 2\.5"),
        ({"processing_times": [0]}, "processing_times: node 0 .* not 0"),
        ({"processing_times": [True]}, "node 0 .* not True"),
        ({"processing_times": [10**6 + 1]}, "to 1,000,000"),
        ({"processing_times": itertools.repeat(1)}, "more than 100,000 nodes"),
        ({"weights": [1]}, "weights has 1 entries, but processing_times has 2"),
        *(
            ({"weights": [1, bad]}, f"weights: node 1 .* not {bad}")
            for bad in (0, -1, math.nan, math.inf)
        ),
        ({"weights": np.zeros(2, np.float32)}, "weights: node 0"),
        ({"weights": [1e-20, 1e20]}, "the limit is a ratio"),
        ({"success_probabilities": 0}, "success_probabilities .* not 0"),
        ({"success_probabilities": [1, 1.1]}, r"node 1 .* not 1\.1"),
        ({"on_busy": "queu"}, "did you mean 'queue'"),
        ({"names": ["a", " "]}, "names: node 1"),
    ],
)
def test_bad_fields_name_the_node_and_the_value(fields, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"processing_times": [2, 3]} | fields)


def test_the_largest_network_can_be_set_up():
    rng = np.random.default_rng(0)
    network = Network(rng.integers(1, 10**6 + 1, 100_000), rng.uniform(0.1, 20, 100_000))
    assert lower_bound(network).rates.sum() <= 1 + 1e-12
    assert max(Power2(network).periods) >= 2**20
    assert sum(1 / period for period in BackOff(network).periods) <= 1
    assert MaxWeight(network).predict(np.repeat([1, 0, 0, 1], 100_000))[0] < 100_000


def test_scenarios():
    assert load_network("paper-max-age") == Network([2] + [16] * 8)
    assert load_network("paper-10").processing_times == (24, 152, 70, 37, 54) * 2
    assert [len(load_network(f"paper-{size}")) for size in (5, 200)] == [5, 200]


def test_the_generator_is_seeded_and_keeps_to_its_ranges():
    generator = NetworkGenerator(50, weights=(2, 3), load=0.8, success_probabilities=(0.5, 0.6))
    network = generator.sample(7)
    assert network == generator.sample(7) != generator.sample(8)
    assert network.load == pytest.approx(0.8, rel=0.01)
    assert 2 <= min(network.weights) < max(network.weights) <= 3
    assert 0.5 <= min(network.success_probabilities) < max(network.success_probabilities) <= 0.6
    with pytest.raises(ValueError, match="load must be one number or"):
        NetworkGenerator(3, load=(2, 1))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"processing_times": [2, {1: 0.5, 3: 0.4}]}, r"node 1 has chances that sum to 0\.9"),
        ({"processing_times": [2, {}]}, "node 1 has chances that sum to 0"),
        ({"processing_times": [{0: 0.5, 3: 0.5}, 2]}, "node 0: a time .* not 0"),
        ({"processing_times": [{1: 1.5, 3: -0.5}, 2]}, "node 0: the chance of 1 slots"),
        ({"processing_times": [[(2, 0.5), (2, 0.5)], 2]}, "lists 2 slots twice"),
        ({"processing_times": [[2, 16], 2]}, "slots with their chances such as"),
        ({"processing_times": [dict.fromkeys(range(1, 1002), 1 / 1001)]}, "the limit is 1,000"),
        ({"success_probabilities": [1, 0.25], "burst_lengths": 3}, "node 1 has 3, .* 1/p = 4"),
        ({"burst_lengths": [None, math.nan]}, "burst_lengths: node 1"),
        ({"sample_periods": [4, 2], "sample_phases": 2}, "node 1 has 2, .* its period of 2"),
        ({"sample_phases": 1}, "node 0 has 1, .* its period of 1"),
        ({"sample_periods": 1.5}, "sample_periods must be a whole number"),
        ({"sample_periods": [1, 2, 3]}, "sample_periods has 3 entries"),
        ({"sample_probabilities": [0, 1]}, "sample_probabilities: node 0"),
        ({"min_throughputs": -0.1}, "min_throughputs must be"),
        ({"min_throughputs": [0, 0.34]}, r"node 1 needs 0\.34 .* its processor .* 0\.333"),
        ({"min_throughputs": 0.3, "sample_periods": [4, 1]}, "node 0 .* its sampling .* 0.25"),
        ({"min_throughputs": 0.2, "success_probabilities": [0.1, 1]}, "node 0 .* its link"),
        ({"min_throughputs": [0.34, 0], "success_probabilities": 0.5}, "processor and its link"),
        ({"processing_times": [1, 1], "min_throughputs": 0.6}, r"together they need 1\.2"),
        ({"processing_times": [1, 1], "min_throughputs": [1, 0]}, "nothing for node 1"),
    ],
)
def test_bad_options_name_the_node_and_the_cause(fields, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"processing_times": [2, 3]} | fields)


@pytest.mark.parametrize(
    ("fields", "rate"),
    [
        ({"processing_times": [{1: 0.5, 11: 0.5}], "on_busy": "preempt"}, 0.5),  # By restarting.
        ({"processing_times": [3], "success_probabilities": 0.5, "on_busy": "queue"}, 0.3),
        ({"processing_times": [1, 1], "success_probabilities": 0.5, "burst_lengths": 50}, 0.3),
        ({"processing_times": [1, 1, 1]}, 1 / 3),
    ],
)
def test_requirements_that_might_be_met_are_accepted(fields, rate):
    assert lower_bound(Network(**fields, min_throughputs=rate)).rates.min() >= rate - 1e-12


def test_an_option_with_its_default_is_off():
    plain = Network([{2: 1}, {3: 1.0, 9: 0}], sample_periods=[1, 1], min_throughputs=0)
    assert plain == Network([2, 3])
    assert repr(plain) == "Network(processing_times=[2, 3], weights=[1.0, 1.0])"
    assert (
        len(dataclasses.replace(plain, processing_times=[1], weights=[1], success_probabilities=1))
        == 1
    )


def test_a_random_time_is_kept_in_order_and_counts_with_its_mean():
    network = Network([{16: 0.25, 2: 0.75}], sample_periods=2)
    assert list(dict(network.processing_times[0]).items()) == [(2, 0.75), (16, 0.25)]
    assert network.load == 1 / 5.5
    assert eval(repr(network)) == network == dataclasses.replace(network)


def test_exponential_penalties_are_checked_without_a_pass_over_all_nodes_for_each(monkeypatch):
    passes, chances = [], consistency.energy_chances
    monkeypatch.setattr(
        consistency, "energy_chances", lambda network: passes.append(1) or chances(network)
    )
    Network([2] * 50, success_probabilities=0.9, burst_lengths=2, penalties="exp 1.001")
    assert len(passes) == 1


def test_a_nodes_own_options_leave_out_a_harvest_without_a_battery():
    network = Network(
        [2, 2, 2],
        battery_sizes=[3, None, None],
        harvest_probabilities=0.5,
        sample_periods=[1, 4, 1],
    )
    own = [node_options(network, node) for node in range(3)]
    assert own == [{"battery_sizes", "harvest_probabilities"}, {"sample_periods"}, set()]
