import itertools
import math
import signal
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from aoip_gym import Network, evaluate, load_network
from aoip_gym.baselines import (
    BackOff,
    MaxWeight,
    Power2,
    RoundRobin,
    Schedule,
    StationaryRandomized,
)

from helpers.reference import networks


def test_a_cycle_gives_exact_figures_for_each_node():
    result = evaluate(Power2("paper-example"), "paper-example")
    assert (result.exact, result.slots, result.standard_error) == (True, 8, 0)
    assert result.node_mean_aoip.tolist() == [3.5, 4.5, 8.5]
    assert result.node_max_aoip.tolist() == [4, 6, 12]
    assert result.node_rates.tolist() == [0.5, 0.25, 0.125]
    assert (result.idle_share, result.wasteful_share) == (0.125, 0)
    assert str(result) == "AWSAoIP 33.6667 (exact), 1.0362 x the lower bound"


def test_wasteful_transmissions_are_counted():
    network = Network([4])
    result = evaluate(Schedule(network, [0]), network)
    assert (result.average_aoip, result.average_aoiu, result.wasteful_share) == (6.5, 1, 0.75)


def test_a_policys_memory_is_part_of_the_cycle():
    network = Network([1])
    result = evaluate(Schedule(network, [0] * 500 + [1]), network)
    assert result.slots == 501
    assert result.average_aoip == pytest.approx(2 + 1 / 501)


def test_a_function_with_hidden_memory_is_not_cut_short():
    actions = itertools.cycle([0] * 50 + [1])
    result = evaluate(lambda _: next(actions), Network([1]), slots=2000)
    assert result.average_aoip == pytest.approx(2 + 1 / 51)
    assert result.exact


def test_a_random_function_is_never_exact():
    rng = np.random.default_rng(0)
    result = evaluate(lambda _: rng.integers(2), Network([1]), slots=5000)
    assert not result.exact
    assert result.average_aoip == pytest.approx(3, abs=4 * result.standard_error)


@pytest.mark.parametrize("name", ["mixed-4", "lossy-4"])
def test_python_and_compiled_runs_agree(name):
    policy = MaxWeight(name)
    compiled = evaluate(policy, name, slots=3000, seed=5)
    interpreted = evaluate(
        lambda observation: policy.predict(observation)[0], name, slots=3000, seed=5
    )
    assert interpreted.average_aoip == pytest.approx(compiled.average_aoip, rel=1e-12)
    assert interpreted.exact == compiled.exact == (name == "mixed-4")


def test_an_overridden_predict_is_used():
    class Lazy(MaxWeight):
        def predict(self, observation, **_):
            return 3, None

    assert evaluate(Lazy("paper-example"), "paper-example", slots=500).starved == (0, 1, 2)


def test_a_starved_node_is_named():
    network = Network([2, 2], names=["door", "roof"])
    result = evaluate(Schedule(network, [0, 2]), network, slots=1000)
    assert result.starved == (1,)
    assert result.average_aoip == result.ratio == math.inf
    assert str(result) == "AWSAoIP is infinite: starves node roof"


def test_a_node_that_is_always_preempted_is_starved():
    network = Network([3], on_busy="preempt")
    assert evaluate(Schedule(network, [0]), network, slots=1000).starved == (0,)


@given(networks(max_time=30), st.integers(1, 3000), st.sampled_from([Power2, BackOff, MaxWeight]))
def test_no_window_beats_the_bound(network, slots, policy):
    assert evaluate(policy(network), network, slots=slots, detect_cycles=False).ratio >= 1


def test_an_estimate_is_far_finer_than_the_gaps_between_policies():
    exact = evaluate(MaxWeight("paper-200"), "paper-200")
    estimate = evaluate(MaxWeight("paper-200"), "paper-200", slots=100_001, detect_cycles=False)
    assert exact.exact > estimate.exact
    assert estimate.average_aoip == pytest.approx(exact.average_aoip, rel=1e-4)


def test_standard_errors_match_the_spread_over_seeds():
    policy = StationaryRandomized("lossy-4")
    results = [evaluate(policy, "lossy-4", slots=30_000, seed=seed) for seed in range(40)]
    spread = np.std([each.average_aoip for each in results], ddof=1)
    assert np.mean([each.standard_error for each in results]) == pytest.approx(spread, rel=0.3)
    assert evaluate(policy, "lossy-4", slots=30_000).average_aoip == results[0].average_aoip


def test_memory_does_not_grow_with_the_slots():
    def peak(slots):
        tracemalloc.start()
        evaluate(MaxWeight("lossy-4"), "lossy-4", slots=slots)
        bytes_ = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return bytes_

    peak(1000)
    assert peak(2_000_000) < 1_000_000


def test_ctrl_c_stops_an_endless_run():
    code = """
import signal, threading
from aoip_gym import evaluate
from aoip_gym.baselines import MaxWeight
signal.signal(signal.SIGINT, signal.default_int_handler)
evaluate(MaxWeight("lossy-4"), "lossy-4", slots=100)
threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
evaluate(MaxWeight("lossy-4"), "lossy-4", slots=10**12)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGINT


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (MaxWeight, {}, "a built policy"),
        (MaxWeight("mixed-4"), {}, "built for another network"),
        (lambda _: 7, {}, "slot 1: action must be"),
        (lambda _: 0, {"slots": 0}, "slots must be"),
        (lambda _: 0, {"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments_name_the_cause(policy, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, "paper-example", **options)


def test_a_wrapper_with_keyword_arguments_gets_its_state_back():
    class Wrapper:
        def predict(self, observation, **keywords):
            return Power2("mixed-4").predict(observation, **keywords)

    assert evaluate(Wrapper(), "mixed-4", slots=300).average_aoip == pytest.approx(86.125)


def test_a_model_for_another_size_is_refused():
    model = SimpleNamespace(predict=lambda _: 0, action_space=SimpleNamespace(n=3))
    with pytest.raises(ValueError, match="for 2 nodes, and the network has 3"):
        evaluate(model, "paper-example")


def test_rare_losses_leave_no_bias_from_the_window():
    network = Network([1000, 1500], success_probabilities=0.99)
    assert evaluate(MaxWeight(network), network, slots=100_000).ratio == pytest.approx(1, abs=3e-5)


def test_a_node_that_is_tried_but_unlucky_is_not_starved():
    network = Network([2] * 100, success_probabilities=[1e-4] + [1] * 99)
    assert not evaluate(RoundRobin(network), network).starved


def test_periodic_actions_without_a_cycle_are_counted_once():
    """Node 1's debt grows for ever, so the state never comes back."""
    network = Network([1, 1], min_throughputs=[0, 0.4])
    turns = itertools.cycle([0, 0, 0, 1])
    result = evaluate(lambda _: next(turns), network, slots=1024)
    assert result.node_rates.tolist() == [0.75, 0.25]
    assert result.unmet == (1,)


def test_the_charge_that_large_batteries_start_with_flatters_no_run():
    budget = load_network("lossy-4", battery_sizes=1000, harvest_probabilities=0.1)
    assert evaluate(MaxWeight(budget), budget, slots=20_000).channel_share < 0.41
    with pytest.warns(UserWarning, match="they start full.*slots=4000"):
        evaluate(MaxWeight(budget), budget, slots=3000)
