"""Changing a `Scheduler` while it runs. Each change must survive a pickle."""

import pickle

import numpy as np
import pytest

from aoip_gym import Network, Scheduler, load_network
from aoip_gym.baselines import Adaptive, MaxWeight, RoundRobin, Schedule
from aoip_gym.network import mean_times

from helpers.sites import SIX, Site

pytestmark = pytest.mark.filterwarnings("ignore:slot .*watch scheduler.down")

NAMED = load_network(SIX, names=["a", "b", "c", "d", "e", "f"])


def restarted(scheduler):
    return pickle.loads(pickle.dumps(scheduler))


@pytest.mark.parametrize("fields", [{}, {"on_busy": "queue"}, {"processors": 2, "channels": 2}])
@pytest.mark.parametrize("make", [MaxWeight, RoundRobin])
def test_a_paused_node_is_never_chosen_until_it_is_resumed(make, fields):
    network = load_network(NAMED, **fields)
    scheduler = Scheduler(make(network))
    site = Site(network).run(scheduler, 100)
    scheduler.pause("b")
    scheduler.pause(3)
    scheduler = restarted(scheduler)
    site.sent.clear()
    site.run(scheduler, 500)
    assert (sorted(site.sent), scheduler.paused, scheduler.down) == ([0, 2, 4, 5], [1, 3], [])
    scheduler.resume(1)
    scheduler.resume("d")
    site.run(scheduler, 50)
    assert scheduler.aoip.tolist() == site.ages[-1]
    assert max(site.ages[-1]) < 40


@pytest.mark.parametrize(("node", "message"), [("g", "node"), (6, "node"), (None, "node")])
def test_an_unknown_node_cannot_be_paused(node, message):
    with pytest.raises(ValueError, match=message):
        Scheduler(RoundRobin(NAMED)).pause(node)


def test_resuming_trusts_a_node_that_is_down():
    scheduler = Scheduler(MaxWeight(Network([1], success_probabilities=0.9)))
    for _ in range(500):
        scheduler.choose()
        scheduler.advance()
    assert scheduler.down == [0]
    scheduler.resume(0)
    assert (scheduler.down, scheduler.choose()) == ([], [0])


def test_what_really_started_replaces_what_was_chosen():
    scheduler = Scheduler(Schedule(Network([1, 1], transmission_times=[1, 2]), [0]))
    assert scheduler.choose() == [0]
    for report, message in (
        ({"sent": [0, 1]}, "sent names node 1, which is on air already, or lacks a channel"),
        ({"sent": [], "delivered": [0]}, "no transmission that ends now"),
        ({"sent": 1}, "sent must list"),
    ):
        with pytest.raises(ValueError, match=message):
            scheduler.advance(**report)
    scheduler.advance([0])  # The choice still stands.
    scheduler.advance(finished=[0], sent=[1])
    scheduler = restarted(scheduler)
    assert scheduler.choose() == []
    scheduler.advance([1])
    scheduler.advance(finished=[1], sent=[])
    assert scheduler.aoip.tolist() == [4, 3]
    assert not any(scheduler.surprises.values())


def test_the_fitted_network_is_the_site_and_a_new_policy_keeps_the_ages():
    guess = Network([3] * 6, SIX.weights)
    scheduler, site = Scheduler(MaxWeight(guess)), Site(SIX)
    assert scheduler.fitted() == guess
    site.run(scheduler, 4000)
    scheduler = restarted(scheduler)
    site.run(scheduler, 4000)
    fitted = scheduler.fitted()
    assert fitted.success_probabilities == pytest.approx(SIX.success_probabilities, abs=0.04)
    assert mean_times(fitted) == pytest.approx(mean_times(SIX), rel=0.1)
    assert (fitted.weights, fitted.foresight) == (SIX.weights, False)

    senders = scheduler.choose()
    scheduler.policy = MaxWeight(fitted)
    scheduler = restarted(scheduler)
    assert (scheduler.policy.network, scheduler.choose()) == (fitted, senders)
    assert scheduler.aoip.tolist() == site.ages[-1]
    assert site.run(scheduler, 3000).cost(since=8000) < 1.03 * 20.8


@pytest.mark.parametrize(("stated", "true"), [(0.9, 0.5), (0.5, 0.9), (0.6, 0.6)])
def test_a_bursty_links_chance_is_fitted_whatever_was_stated(stated, true):
    network = Network([1, 1, 1], success_probabilities=stated, burst_lengths=5)
    scheduler, rng = Scheduler(MaxWeight(network)), np.random.default_rng(0)
    good, delivered = np.ones(3, bool), []
    for draws in rng.random((12_000, 3)):
        finished, delivered = delivered, [node for node in scheduler.choose() if good[node]]
        scheduler.advance(delivered, finished)
        good ^= draws < np.where(good, (1 - true) / (5 * true), 1 / 5)
    assert np.mean(scheduler.fitted().success_probabilities) == pytest.approx(true, abs=0.06)


def test_a_site_that_cannot_meet_a_requirement_is_fitted_without_it():
    scheduler = Scheduler(MaxWeight(load_network(SIX, min_throughputs=0.05)))
    site = Site(SIX)
    site.chances[1] = 0.03
    site.run(scheduler, 6000)
    with pytest.raises(ValueError, match=r"as observed.*min_throughputs: node 1.*asks less"):
        scheduler.fitted()
    scheduler.policy = MaxWeight(SIX)
    assert scheduler.fitted().success_probabilities[1] < 0.05


@pytest.mark.parametrize("lifetime", [0, 2000])
def test_a_dead_link_is_not_fitted_as_a_weak_one(lifetime):
    scheduler = Scheduler(MaxWeight(SIX))
    site = Site(SIX).run(scheduler, lifetime)
    site.chances[1] = 0
    for _ in range(3):
        site.sent.clear()
        site.run(scheduler, 1000)
        assert scheduler.down == [1]
        assert site.sent[1] < 150
        scheduler.policy = MaxWeight(scheduler.fitted())
        scheduler.resume(1)
    assert scheduler.fitted().success_probabilities[1] > 0.6


@pytest.mark.parametrize("times", [{3: 0.95, 40: 0.05}, {3: 0.8, 12: 0.2}], ids=str)
def test_services_that_outlast_the_watchdog_are_fitted(times):
    network = Network([2, 3, 1, 4], [3, 5, 2, 4], success_probabilities=0.9)
    scheduler, site = Scheduler(MaxWeight(network)), Site(network)
    site.times[1] = times
    site.run(scheduler, 8000)
    assert dict(scheduler.fitted().processing_times[1]) == pytest.approx(times, abs=0.02)


def test_a_processor_that_hung_is_not_fitted_as_a_slow_one():
    scheduler, site = Scheduler(MaxWeight(SIX)), Site(SIX)
    site.times[2] = {1000: 1}
    site.run(scheduler, 100).times[2] = {1: 1}
    site.run(scheduler, 2000)
    assert scheduler.fitted().processing_times[2] == 1


def test_samples_and_harvests_are_fitted():
    network = Network([1], sample_probabilities=0.9, battery_sizes=3, harvest_probabilities=0.9)
    network = load_network(network, success_probabilities=1e-3)  # Its losses are then no outage.
    scheduler, rng = Scheduler(Schedule(network, [0])), np.random.default_rng(0)
    for sampled, harvested in rng.random((2000, 2)) < [0.3, 0.6]:
        scheduler.choose()
        scheduler.advance(
            sampled=[0] if sampled else [],
            harvested=[0] if harvested else [],
        )
    fitted = scheduler.fitted()
    chances = fitted.sample_probabilities + fitted.harvest_probabilities
    assert chances == pytest.approx((0.3, 0.6), abs=0.04)


@pytest.mark.parametrize("fields", [{}, {"on_busy": "queue", "sample_periods": 3, "channels": 2}])
def test_nodes_join_and_leave_by_name(fields):
    scheduler = Scheduler(Schedule(Network([2, 5, 1], names=["a", "b", "c"]), [0, 1, 2]))
    scheduler.pause("c")
    for finished in [], [], [0]:
        scheduler.advance(scheduler.choose(), finished)
    ages = dict(zip("abc", scheduler.aoip.tolist(), strict=True))
    scheduler.policy = RoundRobin(Network([1, 1, 5], names=["c", "new", "b"], **fields))
    scheduler = restarted(scheduler)
    assert (scheduler.aoip.tolist(), scheduler.paused) == ([ages["c"], 1, ages["b"]], [0])
    assert scheduler.choose() == [1]
    scheduler.advance(finished=[2], slots=4)  # Its service had begun under the old policy.
    assert scheduler.aoip[2] == 6
    assert scheduler.surprises["early_finishes"] == 0


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (Network([1]), "give both networks names"),
        (Network([1, 1], names=["a", "a"]), "no two may have the same"),
        (Network([1], names=["z"]), "none of the present nodes"),
        (load_network(NAMED, foresight=True), "foresight=False"),
    ],
)
def test_a_policy_that_does_not_fit_changes_nothing(network, message):
    scheduler = Scheduler(policy := RoundRobin(NAMED))
    with pytest.raises(ValueError, match=message):
        scheduler.policy = RoundRobin(network)
    assert (scheduler.policy, scheduler.choose()) == (policy, [0])


@pytest.mark.slow
def test_what_adaptive_has_learnt_survives_a_pickle():
    scheduler, site = Scheduler(Adaptive(SIX)), Site(SIX)
    site.chances[1] = 0.3
    site.run(scheduler, 2000)
    unlearnt = restarted(scheduler)
    unlearnt.policy = Adaptive(SIX)
    same, forgetful = (
        restarted(site).run(each, 100).ages for each in (restarted(scheduler), unlearnt)
    )
    assert same == site.run(scheduler, 100).ages != forgetful


def test_a_node_that_joins_between_samples_has_its_samples_age():
    scheduler = Scheduler(RoundRobin(Network([1], names=["a"], sample_periods=50)))
    scheduler.advance(slots=40)
    scheduler.policy = RoundRobin(Network([1, 1], names=["a", "b"], sample_periods=50))
    scheduler.advance([1], sent=[1])
    scheduler.advance(finished=[1], sent=[])
    assert scheduler.aoip.tolist() == [43, 42]
