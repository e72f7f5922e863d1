"""The best fixed chances that meet the minimum throughputs."""

import pytest

from aoip_gym import Network, evaluate, load_network
from aoip_gym.baselines import StationaryRandomized


@pytest.mark.parametrize("fields", [{}, {"on_busy": "queue"}, {"channels": 2}])
def test_a_minimum_that_binds_is_just_met(fields):
    network = Network([{1: 0.5, 3: 0.5}, 2, 3], [1, 50, 50], min_throughputs=[0.3, 0, 0], **fields)
    assert evaluate(StationaryRandomized(network), network).unmet == (0,)
    policy = StationaryRandomized(network, meet_throughputs=True)
    assert evaluate(policy, network).node_throughputs[0] == pytest.approx(0.3, rel=0.005)
    assert not policy.notes


def test_the_other_nodes_share_what_is_left_as_is_best():
    network = Network([1, 1, 1], [1, 16, 64], min_throughputs=[0.4, 0, 0])
    policy = StationaryRandomized(network, meet_throughputs=True)
    assert policy.probabilities == pytest.approx([0.4, 0.2, 0.4])  # As the roots of the weights.


def test_a_minimum_that_does_not_bind_changes_nothing():
    network = load_network("lossy-4", min_throughputs=0.001)
    policy = StationaryRandomized(network, meet_throughputs=True)
    assert policy.probabilities == pytest.approx(StationaryRandomized(network).probabilities)


def test_simulation_takes_over_from_the_formula():
    network = Network([2, 2], [1, 50], sample_periods=[3, 1], min_throughputs=[0.2, 0])
    policy = StationaryRandomized(network, meet_throughputs=True)
    assert 0.199 < evaluate(policy, network, seed=1).node_throughputs[0] < 0.205
    assert "simulations" in policy.notes[0]


def test_no_chances_are_enough():
    with pytest.raises(ValueError, match=r"no fixed chances meet .* sum to 1\.333"):
        StationaryRandomized(Network([2, 2], min_throughputs=0.4), meet_throughputs=True)
