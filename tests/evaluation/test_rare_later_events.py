"""How batteries, long transmissions and penalties change the slots that a run needs."""

import pytest

from aoip_gym import Network
from aoip_gym.evaluation.rare_events import RareEvents
from aoip_gym.relaxation.programme import optimal_intervals

LOSSY = {"success_probabilities": 0.7}


def events(**fields):
    network = Network([3], **fields)
    return RareEvents(network, optimal_intervals(network))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"battery_sizes": 1, "harvest_probabilities": 0.001}, "empty batteries"),
        (LOSSY | {"transmission_times": 200}, "losses"),
        (LOSSY | {"penalties": "deadline 14"}, "losses"),
        (LOSSY | {"penalties": "power 6"}, "losses"),
    ],
)
def test_a_longer_run_is_needed(fields, cause):
    assert events(**fields).enough_slots(100) > 10 * events(**LOSSY).enough_slots(100)
    assert events(**fields).worst() == f"the {cause} of node 0"


def test_a_deadline_that_is_never_missed_needs_no_long_run():
    assert events(**LOSSY, penalties="deadline 500").are_covered_by(100)
