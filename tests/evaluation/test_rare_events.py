"""Error bars that cover, however rare the costly events are."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest

from aoip_gym import Network, evaluate
from aoip_gym.baselines import MaxWeight, Schedule
from aoip_gym.cli.results import print_comparison

SLOW_JOBS = Network([{30: 0.9999, 3000: 0.0001}])
TOO_SHORT = "too few slots for rare events"


def test_a_short_run_says_how_many_slots_are_needed():
    with pytest.warns(UserWarning, match="below the lower bound"):  # noqa: SIM117
        with pytest.warns(UserWarning, match="processing times of node 0.*slots=7000000"):
            result = evaluate(MaxWeight(SLOW_JOBS), SLOW_JOBS, slots=100_000, seed=1)
    assert (result.average_aoip, result.slots, result.needed_slots) == (45.5, 100_000, 7_000_000)
    assert "unreliable: rare events need slots=7000000" in str(result)
    assert pickle.loads(pickle.dumps(result)).needed_slots == 7_000_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("precision", [None, 0.5])
def test_a_default_run_is_long_enough(precision):
    # Each job leaves the ages from the last job's time on, for its own time.
    mean, square = 30 * 0.9999 + 0.3, 900 * 0.9999 + 900
    truth = mean + (square / mean + 1) / 2
    result = evaluate(MaxWeight(SLOW_JOBS), SLOW_JOBS, precision=precision)
    assert (result.slots, result.needed_slots) == (7_000_000, None)
    assert result.average_aoip == pytest.approx(truth, abs=2 * result.standard_error)


def test_a_default_run_that_would_take_too_long_warns():
    network = Network([3], success_probabilities=0.999, burst_lengths=2000)
    with pytest.warns(UserWarning, match="may miss the bursts of node 0"):
        assert evaluate(MaxWeight(network), network).slots == 10**6


@pytest.mark.parametrize(
    "network",
    [
        Network([3, 5], success_probabilities=0.9, burst_lengths=20),
        Network([3, 5], success_probabilities=0.999),
        Network([{3: 0.5, 5: 0.499, 200: 0.001}, 4], success_probabilities=0.7),
    ],
)
@pytest.mark.slow
def test_seeds_lie_within_two_standard_errors_from_the_length_that_is_named(network):
    policy = MaxWeight(network)
    with pytest.warns(UserWarning, match=TOO_SHORT):
        slots = evaluate(policy, network, slots=7000).needed_slots
    with warnings.catch_warnings():
        warnings.filterwarnings("error", TOO_SHORT)
        warnings.filterwarnings("ignore", ".*below the lower bound")
        results = [evaluate(policy, network, slots=slots, seed=seed) for seed in range(100)]
    averages, errors = np.array([(each.average_aoip, each.standard_error) for each in results]).T
    assert np.mean(abs(averages - averages.mean()) <= 2 * errors) >= 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("network", ["lossy-4", Network([3, 5], success_probabilities=1 - 1e-12)])
def test_common_and_harmless_events_need_no_more(network):
    assert evaluate(MaxWeight(network), network, slots=5000).needed_slots is None


def test_a_table_warns_of_a_result_below_the_tight_bound():
    result = evaluate(MaxWeight("lossy-4"), "lossy-4", slots=5000)
    tight = result.average_aoip + 3 * result.standard_error
    bounds = {"lower_bound": result.lower_bound, "tight_bound": tight}
    results = {"lucky": result, "excused": dataclasses.replace(result, unmet=(0,))}
    with pytest.warns(UserWarning, match="lucky, .* is below the tight bound") as caught:
        print_comparison("", result.network, bounds, results, dict.fromkeys(results))
    assert len(caught) == 1


def test_slots_that_are_raised_for_a_long_schedule_are_named():
    with pytest.warns(UserWarning, match="repeats only every 1,000 slots"):
        evaluate(Schedule("lossy-4", [0, 1, 2, 3] * 249 + [4] * 4), "lossy-4", slots=2000)
