"""The distribution of ages, and runs that stop at a precision."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

from aoip_gym import Network, evaluate
from aoip_gym.baselines import MaxWeight, Schedule
from aoip_gym.engine import simulation

from helpers.reference import MODELS, PacketModel, networks, with_options

SHARES = (0, 0.1, 1 / 3, 0.5, 0.75, 0.99, 1)


def assert_tails(result, ages, finishing):
    """Compare with a count over the ages of the measured slots, of shape (slot, node)."""
    for share in SHARES:
        expected = [min(age for age in set(own) if (own <= age).mean() >= share) for own in ages.T]
        assert result.node_quantile(share).tolist() == expected
    for deadline in (0, 2, 4.5, 9, np.inf, 3 + np.arange(ages.shape[1])):
        assert result.node_share_above(deadline) == pytest.approx((ages > deadline).mean(axis=0))
    assert result.node_peak_aoip == pytest.approx(ages.mean(axis=0, where=finishing))


@given(networks(max_size=3, max_time=4, models=MODELS), st.randoms())
def test_on_a_cycle_they_are_exact(network, random):
    size = len(network)
    cycle = [*random.choices(range(size + 1), k=random.randint(0, 9)), *range(size), *[size] * 4]
    result, packets, rows = evaluate(Schedule(network, cycle), network), PacketModel(network), []
    for action in cycle * 3 + cycle * (result.slots // len(cycle)):
        packets.transmit(action)
        rows.append(packets.observation().reshape(-1, size)[:4])
    _, busy, progress, aoip = np.swapaxes(rows[-result.slots :], 0, 1)
    assert result.exact
    assert_tails(result, aoip, (progress > 0) & (busy == 0))


@pytest.mark.parametrize("network", [Network([3, 2], success_probabilities=0.6), with_options()])
def test_in_a_random_run_they_count_the_measured_slots(network):
    policy, seen = MaxWeight(network), []

    def watching(observation):
        seen.append(observation.reshape(-1, 2)[:4])
        return policy.predict(observation)[0]

    called = evaluate(watching, network, slots=3200, seed=3)
    # The last slot's state is never shown to the policy, so a slightly longer run shows it.
    seen.clear()
    evaluate(watching, network, slots=3400, seed=3)
    _, busy, progress, aoip = np.swapaxes(seen[called.warmup + 1 :][: called.slots], 0, 1)
    compiled = pickle.loads(pickle.dumps(evaluate(policy, network, slots=3200, seed=3)))
    for result in (called, compiled):
        assert_tails(result, aoip.astype(float), (progress > 0) & (busy == 0))


def test_the_papers_example():
    result = evaluate(Schedule("paper-example", [0, 1, 0, 2, 0, 1, 0, 3]), "paper-example")
    assert result.node_quantile(0.5).tolist() == [3, 4, 8]
    assert result.node_share_above(4).tolist() == [0, 0.5, 1]
    assert result.node_peak_aoip.tolist() == [4, 6, 12]


def test_ages_beyond_the_cells_are_counted_in_wider_ones():
    network = Network([200_000])
    result = evaluate(Schedule(network, [0]), network)  # The ages are 200,001 to 400,000.
    assert result.node_quantile(0.3)[0] == pytest.approx(260_000, abs=8)
    assert result.node_quantile(1) == result.node_peak_aoip == 400_000
    assert result.node_share_above(350_001)[0] == pytest.approx(0.25, abs=1e-5)


def test_a_starved_node_has_infinite_tails():
    network = Network([2, 2])
    result = evaluate(Schedule(network, [0, 2]), network, slots=1000)
    assert result.node_quantile(0.5).tolist() == [3, np.inf]
    assert result.node_share_above(10**9).tolist() == [0, 1]
    assert result.node_peak_aoip.tolist() == [4, np.inf]


def test_nothing_is_counted_until_asked_and_memory_stays_flat(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(simulation, "new_tally", lambda _: pytest.fail("nobody asked"))
        results = [
            evaluate(MaxWeight("lossy-4"), "lossy-4", slots=n) for n in (10**3, 10**4, 10**6)
        ]
    peaks = []
    for result in results:
        tracemalloc.start()
        result.node_quantile(0.99)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    ("method", "value", "message"),
    [
        ("node_quantile", 99, "q must be a number from 0 to 1"),
        ("node_share_above", -1, "deadline must be"),
        ("node_share_above", [1, 2], "2 entries for 3 nodes"),
    ],
)
def test_bad_arguments_name_the_cause(method, value, message):
    with pytest.raises(ValueError, match=message):
        getattr(evaluate(MaxWeight("paper-example"), "paper-example"), method)(value)


def test_a_precision_shortens_a_run_and_never_lengthens_it():
    policy = MaxWeight("lossy-4")
    full = evaluate(policy, "lossy-4")
    rough, finer, unreachable = (
        evaluate(policy, "lossy-4", precision=precision) for precision in (2e-2, 2e-3, 1e-9)
    )
    assert rough.slots < finer.slots < unreachable.slots == full.slots
    for result, precision in ((rough, 2e-2), (finer, 2e-3)):
        assert result.standard_error <= precision * result.average_aoip
        assert result.average_aoip == pytest.approx(full.average_aoip, rel=4 * precision)
        assert (result.node_quantile(1) == result.node_max_aoip).all()
    with pytest.raises(ValueError, match="precision must be"):
        evaluate(policy, "lossy-4", precision=0)


def test_a_precision_leaves_cycles_and_starvation_as_they_are():
    assert evaluate(MaxWeight("mixed-4"), "mixed-4", precision=0.1).exact
    assert evaluate(Schedule("lossy-4", [0, 1, 2]), "lossy-4", precision=0.1).starved == (3,)


@pytest.mark.parametrize("foresight", [True, False])
def test_short_services_have_peaks_too(foresight):
    """Back to back, a peak is two services long."""
    network = Network([{1: 0.5, 9: 0.5}], foresight=foresight)
    result = evaluate(lambda _: 0, network, slots=20_000)
    assert result.node_peak_aoip == pytest.approx([10], rel=0.03)
