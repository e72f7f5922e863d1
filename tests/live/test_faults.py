"""A `Scheduler` on a site where nodes die and reports go wrong."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from aoip_gym import Network, Scheduler, load_network
from aoip_gym.agents import load_agent
from aoip_gym.baselines import (
    Adaptive,
    IndexPolicy,
    MaxAgeFirst,
    MaxWeight,
    RoundRobin,
    StationaryRandomized,
    Whittle,
)

from helpers.sites import SIX, Site

pytestmark = pytest.mark.filterwarnings("ignore:slot .*watch scheduler.down")

HEALTHY = [0, 2, 3, 4, 5]


def begun(make=Whittle, network=SIX, strict=True, **faults):
    scheduler = Scheduler(make(network), strict=strict)
    return scheduler, Site(network, **faults).run(scheduler, 500)


def oldest_first(network):
    """It puts node 1 first, however fresh that looks."""
    return IndexPolicy(network, lambda node: node.aoiu + 1e6 * (node.number == 1))


def pretrained(network):
    return load_agent("pretrained", network, audition=False)


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (Whittle, 1.1 * 15.6),
        (RoundRobin, 1.1 * 19.0),
        pytest.param(Adaptive, 1.1 * 15.6, marks=pytest.mark.slow),
        pytest.param(pretrained, 1.1 * 15.6, marks=pytest.mark.slow),
        pytest.param(oldest_first, 1.1 * 19.0, marks=pytest.mark.slow),
    ],
)
def test_a_dead_node_costs_the_others_little_and_is_served_again_once_back(make, most):
    scheduler, site = begun(make)
    site.chances[1] = 0
    with pytest.warns(UserWarning, match="node 1 lost more packets in a row") as caught:
        site.run(scheduler, 5000)
    assert len(caught) == 1
    assert site.cost(HEALTHY, since=2000) < most
    assert (scheduler.down, scheduler.surprises["outages"]) == ([1], 1)
    scheduler = pickle.loads(pickle.dumps(scheduler))
    assert scheduler.down == [1]
    site.chances[1] = 0.8
    with warnings.catch_warnings(action="error"):
        site.run(scheduler, 200)
    assert scheduler.down == []
    assert scheduler.aoip.tolist() == site.ages[-1]
    assert site.ages[-1][1] < 40


def test_many_dead_nodes_share_a_sixteenth_of_the_channel():
    scheduler, site = begun(MaxWeight, Network([1] * 22, success_probabilities=0.9))
    site.chances[2:] = [0] * 20
    site.run(scheduler, 11_000).sent.clear()
    site.run(scheduler, 2000)
    assert site.sent[0] + site.sent[1] == pytest.approx(1875, abs=25)


def test_a_node_that_is_back_owes_nothing_for_its_absence():
    scheduler, site = begun(MaxWeight, load_network(SIX, min_throughputs=[0, 0.1, 0, 0, 0, 0]))
    site.chances[1] = 0
    site.run(scheduler, 3000)
    site.chances[1] = 0.8
    site.run(scheduler, 200).sent.clear()
    assert site.run(scheduler, 1000).sent[1] < 250


@pytest.mark.parametrize(("processors", "sound"), [(None, 20.8), (2, 26.8)])
@pytest.mark.parametrize("faults", [{"lost": 0.01}, {"late": 0.05, "twice": 0.02}], ids=str)
def test_reports_that_go_wrong_cost_little(processors, sound, faults):
    network = load_network(SIX, processors=processors)
    scheduler, site = begun(network=network, strict="lost" in faults, **faults)
    assert site.run(scheduler, 6000).cost() < 1.1 * sound
    kinds = ["timeouts"] if "lost" in faults else ["late_reports", "repeated_reports"]
    assert all(scheduler.surprises[kind] > 10 for kind in kinds)


@pytest.mark.parametrize(
    ("times", "weights", "processors", "faults", "most"),
    [
        ([1, 2, 3], [3, 2, 1], 2, {"lost": 0.01}, 1.1),
        ([{5: 0.7, 7: 0.3}, {2: 0.7, 4: 0.3}], [2, 3], 1, {"lost": 0.05}, 1.2),
        ([1, 5], [3, 4], 1, {"late": 0.05, "twice": 0.02}, 1.1),
    ],
    ids=str,
)
@pytest.mark.parametrize("make", [RoundRobin, MaxWeight])
def test_queues_for_shared_processors_do_not_stay_out_of_step(
    make, times, weights, processors, faults, most
):
    network = Network(times, weights, on_busy="queue", processors=processors, foresight=False)
    costs = []
    for each in ({}, faults):
        scheduler, site = begun(make, network, strict="late" not in each, **each)
        costs.append(site.run(scheduler, 4000).cost())
    assert costs[1] < most * costs[0]


@pytest.mark.parametrize(
    ("make", "most"),
    [(Whittle, 1.2 * 42), pytest.param(Adaptive, 1.1 * 36.8, marks=pytest.mark.slow)],
)
def test_a_weak_link_is_not_given_up(make, most):
    scheduler, site = begun(make)
    site.chances[1] = 0.1
    assert site.run(scheduler, 30_000).cost() < most


def test_a_deep_fade_that_the_model_allows_is_no_outage():
    network = Network([1], fading={0: 0.5, 1: 0.5}, coherence_times=1000, known_fading=False)
    scheduler = Scheduler(MaxWeight(network))
    for _ in range(2000):
        assert scheduler.choose() == [0]
        scheduler.advance()
    assert not any(scheduler.surprises.values())


def test_after_a_restart_the_nodes_that_were_in_service_are_served_again():
    scheduler, site = begun()
    assert site.serving
    saved = pickle.dumps(scheduler)
    for _ in range(100):
        site.play([])
    scheduler = pickle.loads(saved)
    with pytest.warns(UserWarning, match="reported no finish"):
        scheduler.advance(slots=100)
    site.run(scheduler, 50)
    assert scheduler.aoip.tolist() == site.ages[-1]
    assert max(site.ages[-1]) < 30


@pytest.mark.parametrize("on_busy", ["drop", "queue", "preempt"])
def test_a_finish_that_comes_after_the_watchdog_gave_up_is_taken_once(on_busy):
    scheduler = Scheduler(RoundRobin(Network([3], on_busy=on_busy)))
    scheduler.advance(slots=50)
    scheduler.advance(scheduler.choose())
    scheduler.advance(slots=20)
    assert (scheduler.surprises["timeouts"], scheduler.aoip.tolist()) == (1, [72])
    scheduler.advance(finished=[0])
    assert scheduler.aoip.tolist() == [22]
    with pytest.raises(ValueError, match="nothing in service"):
        scheduler.advance(finished=[0])


def test_a_processor_that_has_slowed_down_is_soon_waited_for():
    scheduler, site = begun()
    site.times[1] = {25: 0.5, 30: 0.5}
    site.run(scheduler, 2000)
    assert scheduler.surprises["timeouts"] <= 3
    assert scheduler.aoip.tolist() == site.ages[-1]


def test_without_strictness_each_bad_entry_is_counted_and_the_rest_is_taken():
    scheduler = Scheduler(RoundRobin(Network([3, 3, 3], success_probabilities=0.5)), strict=False)
    for report in (
        {},  # Node 0 is sent, and seems lost.
        {"delivered": [0, 1]},
        {"delivered": [1, 7], "finished": [2], "harvested": [0], "sent": []},
        {"finished": [0], "sent": []},
        {"finished": [0, 1], "sent": []},
    ):
        scheduler.choose()
        scheduler.advance(**report)
    assert scheduler.aoip.tolist() == [5, 4, 6]
    counts = {name: count for name, count in scheduler.surprises.items() if count}
    assert counts == {"late_reports": 1, "repeated_reports": 2, "impossible_reports": 3}


FIELDS = {
    "on_busy": st.sampled_from(["queue", "preempt"]),
    "processors": st.integers(1, 3),
    "channels": st.just(2),
    "transmission_times": st.lists(st.integers(1, 3), min_size=6, max_size=6),
    "sample_periods": st.integers(2, 4),
    "burst_lengths": st.just(3),
    "min_throughputs": st.just(0.01),
    "penalties": st.just("power 2"),
}


@settings(max_examples=25)
@given(
    fields=st.fixed_dictionaries({}, optional=FIELDS),
    make=st.sampled_from([MaxWeight, MaxAgeFirst, RoundRobin, StationaryRandomized]),
    dead=st.sets(st.integers(0, 5), max_size=2),
    stuck=st.sets(st.integers(0, 5), max_size=1),
    lost=st.sampled_from([0, 0.01, 0.1]),
    late=st.sampled_from([0, 0.05, 0.2]),
    twice=st.sampled_from([0, 0.02, 0.2]),
    away=st.sampled_from([0, 100]),
)
def test_under_any_mix_of_faults_no_healthy_age_grows(
    fields, make, dead, stuck, lost, late, twice, away
):
    network = load_network(SIX, **fields)
    policy = make(network, seed=0) if make is StationaryRandomized else make(network)
    scheduler = Scheduler(policy, strict=not (late or twice))
    site = Site(network, lost=lost, late=late, twice=twice).run(scheduler, 200)
    site.stuck = stuck
    for node in dead:
        site.chances[node] = 0
    if away:
        for _ in range(away):
            site.play([])
        scheduler.advance(slots=away)
    site.run(scheduler, 3500)
    healthy = sorted(set(range(6)) - dead - stuck)
    assert np.array(site.ages[-1000:])[:, healthy].max() < 500


@pytest.mark.parametrize("make", [Whittle, MaxWeight])
def test_a_service_that_is_slower_than_stated_is_not_preempted_for_ever(make):
    scheduler, site = begun(make, Network([2, 3, 4], [1, 2, 3], on_busy="preempt"))
    site.times[2] = {5: 1}
    assert site.run(scheduler, 3000).cost() < 13.5  # Where processors drop, it is 13.2.
    assert dict(scheduler.fitted().processing_times[2])[5] > 0.7


@pytest.mark.parametrize("make", [Whittle, MaxWeight])
def test_a_stuck_processor_is_given_up_though_each_service_is_preempted(make):
    times = [{1: 0.7, 7: 0.3}, 6, {2: 0.7, 8: 0.3}, 6, 2, 5]
    network = Network(times, [3, 3, 3, 3, 5, 1], on_busy="preempt", foresight=False)
    scheduler, site = begun(make, network)
    before = site.cost(range(1, 6), since=100)
    site.stuck = {0}
    assert site.run(scheduler, 3000).cost(range(1, 6)) < before
    assert scheduler.down == [0]
    site.stuck = set()
    assert site.run(scheduler, 200).ages[-1][0] < 30


def test_a_refit_keeps_the_tail_that_the_rule_preempts():
    network = Network([{1: 0.5, 20: 0.5}, 2, 2], on_busy="preempt", foresight=False)
    scheduler, site = begun(network=network)
    site.times[0] = {1: 0.7, 20: 0.3}
    site.run(scheduler, 10_000)
    assert dict(scheduler.fitted().processing_times[0]) == pytest.approx(site.times[0], abs=0.04)


def test_a_node_that_never_starts_is_given_up():
    scheduler, site = begun()
    for _ in range(3000):
        sent = [node for node in scheduler.choose() if node != 1]
        scheduler.advance(**site.play(sent), sent=sent)
    assert site.cost(HEALTHY) < 1.1 * 15.6
    assert scheduler.down == [1]
    assert site.run(scheduler, 200).ages[-1][1] < 40


@pytest.mark.parametrize(("lost", "away"), [(0, 0), (0.01, 0), (0, 100)])
@pytest.mark.parametrize("make", [Whittle, RoundRobin])
def test_harvests_that_go_unreported_silence_no_node(make, lost, away):
    network = Network([2, 3, 1], battery_sizes=5, harvest_probabilities=0.2)
    scheduler, site = Scheduler(make(network)), Site(network)
    charges, rng = np.full(3, 5), np.random.default_rng(0)
    for slot in range(6000):
        senders = scheduler.choose()
        charges[senders] -= 1
        assert charges.min() >= 0
        gains = (rng.random(3) < 0.2) & (charges < 5)
        charges += gains
        scheduler.advance(
            **site.play(senders), harvested=np.flatnonzero(gains & (rng.random(3) >= lost))
        )
        if away and slot == 1000:
            for _ in range(away):
                site.play([])
            charges[:] = 5
            scheduler.advance(slots=away, harvested=[])
    assert np.max(site.ages[2000:]) < 150
    assert lost or away or not scheduler.surprises["droughts"]


@pytest.mark.parametrize("on_busy", ["drop", "queue", "preempt"])
@pytest.mark.parametrize("make", [RoundRobin, MaxAgeFirst])
def test_a_slow_service_on_a_shared_processor_does_not_cost_the_next_node_its_turn(make, on_busy):
    scheduler, site = begun(make, Network([4, 4, 4], processors=1, on_busy=on_busy))
    site.times[0] = {5: 1}
    assert np.max(site.run(scheduler, 1000).ages[600:]) < 25


def test_a_drought_is_counted_in_reported_slots_and_a_refusal_ends_the_belief_in_a_full_battery():
    scheduler = Scheduler(RoundRobin(Network([1], battery_sizes=50, harvest_probabilities=0.2)))
    for _ in range(50):
        scheduler.advance(scheduler.choose(), [0] * (scheduler.slot > 0), harvested=[])
    scheduler.advance(finished=[0], harvested=[])
    scheduler.advance(harvested=[], slots=500)
    for _ in range(89):  # With the three above, 92 slots: a chance of just over 1e-9.
        assert scheduler.choose() == []
        scheduler.advance(harvested=[])
    with pytest.warns(UserWarning, match="node 0 reported no harvest"):
        scheduler.advance(harvested=[])
    assert scheduler.choose() == [0]
    scheduler.advance(sent=[], harvested=[])
    assert scheduler.choose() == []


def test_within_a_long_report_a_finish_goes_to_the_packet_that_can_have_it():
    scheduler = Scheduler(RoundRobin(Network([3], on_busy="preempt")))
    scheduler.advance([0], sent=[0])
    scheduler.advance([0], [0], sent=[0], slots=5)
    assert scheduler.aoip.tolist() == [5]
    assert scheduler.surprises["early_finishes"] == 0


def test_long_reports_do_not_change_the_fitted_times():
    network = Network([{1: 0.9, 8: 0.1}, 2], foresight=False)
    scheduler, site = Scheduler(RoundRobin(network)), Site(network)
    for _ in range(500):
        slots = [site.play(scheduler.choose()), *(site.play([]) for _ in range(3))]
        report = {kind: [node for each in slots for node in each[kind]] for kind in slots[0]}
        scheduler.advance(**report, slots=4)
    assert scheduler.fitted().processing_times == network.processing_times
