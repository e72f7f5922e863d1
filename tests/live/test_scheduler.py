import pickle
import re

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, Scheduler, split_observation
from aoip_gym.baselines import (
    Adaptive,
    Aloha,
    IndexPolicy,
    MaxWeight,
    RoundRobin,
    Schedule,
    StationaryRandomized,
    Whittle,
)

TIMES = [{1: 0.5, 3: 0.5}, 2, {2: 0.8, 6: 0.2}]
PLAIN = {"processing_times": [1, 3, 4], "weights": [3, 2, 1], "success_probabilities": 0.7}
FIELDS = {
    "losses": {},
    "queue": {"on_busy": "queue"},
    "preempt": {"on_busy": "preempt"},
    "random times": {"processing_times": TIMES, "foresight": False},
    "random times, preempted": {
        "processing_times": TIMES,
        "foresight": False,
        "on_busy": "preempt",
    },
    "bursts": {"burst_lengths": 4},
    "periods": {"sample_periods": [1, 3, 4], "sample_phases": [0, 1, 2]},
    "missed samples": {"sample_probabilities": 0.4},
    "throughputs": {"min_throughputs": [0, 0, 0.15]},
    "channels": {"channels": 2, "transmission_times": [1, 3, 2]},
    "server": {"processors": 2, "on_busy": "queue"},
    "penalties": {"penalties": ["power 2", "deadline 9", None]},
    "batteries": {"battery_sizes": [2, None, 3], "harvest_probabilities": 0.3},
}
FADING = {
    "success_probabilities": [1, 0.7, 1],
    "fading": [{0.0: 0.3, 0.9: 0.7}, None, {0.2: 0.3, 0.5: 0.3, 1: 0.4}],
    "coherence_times": [30, 1, 3],
}
EVERY_FIELD = {name: value for fields in FIELDS.values() for name, value in fields.items()} | {
    "min_throughputs": [0, 0, 0.02]
}


def events_between(network, before, senders, after):
    """What happened in a step, as far as its two observations tell."""
    nodes, lengths = np.arange(len(network)), np.array(network.transmission_times)
    sent, flown = np.isin(nodes, senders), before.get("on_air", 0)
    landed = (sent | (flown > 0)) & (flown + 1 == lengths)
    heard = False
    if any(network.burst_lengths):
        heard = after["chance"] > np.array(network.success_probabilities)
    events = {
        "delivered": landed & (heard | (after["aoiu"] <= before["aoiu"])),
        "finished": after["aoip"] <= before["aoip"],
    }
    if min(network.sample_probabilities) < 1:
        events["sampled"] = after["sample_age"] == 0
    if "battery" in after:
        events["harvested"] = after["battery"] > np.maximum(before["battery"] - sent * lengths, 0)
    report = {name: nodes[happened] for name, happened in events.items()}
    return report | {"chances": levels_in(network, after)}


def levels_in(network, blocks):
    return blocks["chance"] if any(network.fading) and network.known_fading else None


def follow_an_environment(make, network):
    env, policy = gym.make("aoip_gym:AoIP-v0", network=network), make(network)
    observation, memory, sent = env.reset(seed=1)[0], None, 0
    before = split_observation(observation, network)
    scheduler = Scheduler(
        make(network), sample_ages=before.get("sample_age"), chances=levels_in(network, before)
    )
    for slot in range(400):
        action, memory = policy.predict(observation, memory)
        senders = scheduler.choose()
        assert senders == [node for node in np.ravel(action) if node < len(network)], slot
        if slot == 200:
            scheduler = pickle.loads(pickle.dumps(scheduler))
        observation = env.step(action)[0]
        after = split_observation(observation, network)
        scheduler.advance(**events_between(network, before, senders, after))
        assert scheduler.aoip.tolist() == after["aoip"].tolist()
        before, sent = after, sent + len(senders)
    assert sent > 50
    assert scheduler.slot == 400
    assert not any(scheduler.surprises.values())


@pytest.mark.parametrize("fields", FIELDS.values(), ids=FIELDS)
def test_it_chooses_as_whittle_does_in_an_environment(fields):
    follow_an_environment(Whittle, Network(**PLAIN | fields))


@pytest.mark.parametrize(
    "make", [MaxWeight, RoundRobin, lambda network: StationaryRandomized(network, seed=0)]
)
def test_it_chooses_as_in_an_environment_with_every_field_at_once(make):
    follow_an_environment(make, Network(**PLAIN | EVERY_FIELD))


@pytest.mark.slow
@pytest.mark.parametrize("make", [Whittle, Adaptive])
@pytest.mark.parametrize("known", [True, False])
def test_it_chooses_as_in_an_environment_under_fading(make, known):
    follow_an_environment(make, Network(**PLAIN | FADING, known_fading=known))


def test_known_fading_needs_its_levels_and_takes_the_nearest():
    network = Network([1, 1], fading={0.1: 0.5, 0.9: 0.5})
    scheduler = Scheduler(MaxWeight(network), chances=[0.3, 0.6])
    assert scheduler.choose() == [1]
    for chances in None, [0.5], [0.5, 1.5], [0.5, np.nan], 0.5, ["a", "b"]:
        with pytest.raises(ValueError, match="chances"):
            scheduler.advance(chances=chances)
    assert scheduler.slot == 0
    with pytest.raises(ValueError, match="known fading, which this network lacks"):
        Scheduler(MaxWeight("mixed-4")).advance(chances=[1] * 4)


def test_it_runs_a_score_and_reports_a_broken_one():
    def score(node):
        return node.weight * node.aoip if node.aoip < 500 else np.nan

    network = Network(**PLAIN)
    scheduler = Scheduler(IndexPolicy(network, score))
    assert scheduler.choose() == [0]
    scheduler.advance(slots=500)
    with pytest.raises(ValueError, match="NaN for node 0"):
        scheduler.choose()


def started(network, make=RoundRobin):
    scheduler = Scheduler(make(network))
    scheduler.advance(delivered=scheduler.choose())
    return scheduler


def surprises_of(scheduler):
    return {name: count for name, count in scheduler.surprises.items() if count}


@pytest.mark.filterwarnings("ignore:.*reported no finish")
@pytest.mark.parametrize("on_busy", ["drop", "queue"])
@pytest.mark.parametrize("time", [1, 3])
def test_an_overrun_keeps_the_true_age_and_leaves_the_channel_to_the_others(on_busy, time):
    network = Network([time, 1], [100, 1], success_probabilities=0.9, on_busy=on_busy)
    scheduler, others = started(network, MaxWeight), []
    for _ in range(999):
        senders = scheduler.choose()
        scheduler.advance(senders, finished=others)
        others = [node for node in senders if node == 1]
    assert scheduler.aoip[1] < 20
    scheduler.advance(finished=[0, *others])
    assert scheduler.aoip[0] == 1001
    assert scheduler.surprises["overruns"] == 1


def test_an_early_finish_and_a_loss_on_a_perfect_link_are_counted():
    scheduler = started(Network([5]))
    assert scheduler.choose() == []
    scheduler.advance(finished=[0])
    assert scheduler.aoip.tolist() == [2]
    for _ in range(2):
        assert scheduler.choose() == [0]
        scheduler.advance()
    assert surprises_of(scheduler) == {"early_finishes": 1, "losses": 2}


def test_unexpected_samples_and_harvests_are_followed_and_counted():
    network = Network([1], sample_periods=50, battery_sizes=1, harvest_probabilities=1)
    scheduler = Scheduler(MaxWeight(network))
    scheduler.advance(scheduler.choose(), harvested=[])
    assert scheduler.choose() == []
    scheduler.advance(finished=[0], sampled=[0])
    assert scheduler.choose() == [0]
    assert surprises_of(scheduler) == {"samples": 1, "harvests": 1}


def test_one_report_may_cover_slots_that_were_skipped():
    late, punctual = (started(Network([3], transmission_times=1)) for _ in range(2))
    for scheduler in (late, punctual):
        for _ in range(2):
            scheduler.advance(scheduler.choose())
        assert scheduler.choose() == [0]
    late.advance([0], [0], slots=3)  # The old service made way for the new packet.
    punctual.advance([0], [0])
    punctual.advance()
    punctual.advance()
    for scheduler in (late, punctual):
        assert scheduler.choose() == [0]
        scheduler.advance([0], [0])
        assert (scheduler.slot, scheduler.aoip.tolist()) == (7, [4])
        assert surprises_of(scheduler) == {"skipped_slots": 2}


def test_choose_names_only_nodes_that_can_start_and_may_be_asked_twice():
    scheduler = Scheduler(Schedule(Network([1, 1], transmission_times=2), [0, 1, 1, 0]))
    chosen = []
    for _ in range(4):
        chosen.append(scheduler.choose())
        assert scheduler.choose() == chosen[-1]
        scheduler.advance()
    assert chosen == [[0], [], [1], []]


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"finished": [0, 1]}, "finished names node mic, which has nothing in service (slot 1)"),
        ({"delivered": [0, 1]}, "delivered names node cam, which has no transmission that ends"),
        ({"harvested": [1]}, "has no battery"),
        ({"finished": [2]}, "finished must list nodes by their numbers, from 0 to 1, not [2]"),
        ({"delivered": [-1]}, "delivered must list"),
        ({"delivered": 1}, "delivered must list"),
        ({"delivered": [False, True]}, "delivered must list"),
        ({"sampled": ["cam"]}, "sampled must list"),
        ({"slots": 0}, "slots"),
    ],
)
def test_an_impossible_report_changes_nothing(report, message):
    scheduler, twin = (started(Network([3, 2], names=["cam", "mic"])) for _ in range(2))
    assert scheduler.choose() == twin.choose() == [1]
    with pytest.raises(ValueError, match=re.escape(message)):
        scheduler.advance(**report)
    for each in (scheduler, twin):
        each.advance([1], [0])
    assert scheduler.choose() == twin.choose() == [0]
    assert scheduler.aoip.tolist() == twin.aoip.tolist() == [2, 3]
    assert scheduler.surprises == twin.surprises


def test_it_refuses_what_it_could_only_guess():
    with pytest.raises(ValueError, match="foresight=False"):
        Scheduler(RoundRobin(Network(TIMES)))
    with pytest.raises(ValueError, match="takes a baseline"):
        Scheduler(lambda observation: 0)
    with pytest.raises(ValueError, match="none for random access"):
        Scheduler(Aloha(Network([1, 1]), probabilities=0.5))
    with pytest.raises(ValueError, match="needs sampled="):
        Scheduler(RoundRobin(Network([1], sample_probabilities=0.5))).advance()
    with pytest.raises(ValueError, match="needs harvested="):
        Scheduler(RoundRobin(Network([1], battery_sizes=1, harvest_probabilities=0.5))).advance()
