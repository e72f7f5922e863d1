"""Channels, long transmissions, shared processors, penalties, batteries and no foresight."""

import dataclasses
import itertools
import math
import random

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, evaluate, load_network
from aoip_gym.baselines import Schedule

from helpers.reference import (
    FIELDS,
    ID,
    MODELS,
    OPTIONS,
    FedPackets,
    PacketModel,
    chances_of,
    make,
    named,
    recorded,
    with_fading,
    with_fields,
)

SHAPED = {"reward": "regret", "observation": "features"}


def mixture(seed, model=None):
    """Some of the fields and some of the earlier options."""
    rng = random.Random(-seed - 1)
    options = rng.sample(list(OPTIONS), rng.randint(0, 3))
    return with_fields(seed, rng.randint(1, 4), options=options, model=model)


def everything(model):
    network = with_fields(3, 3, FIELDS, OPTIONS, model)
    return dataclasses.replace(network, success_probabilities=[0.7, 0.8, 0.9])


def after_slot(packets, action, delivered):
    """The packets after a slot whose links fall so as to give the record's next observation."""
    seen = np.hstack([block[packets.t] for block in packets.record.values()])
    chances = zip(packets.network.success_probabilities, packets.network.fading, strict=True)
    links = [(True, False) if p < 1 or levels else (True,) for p, levels in chances]
    for good in itertools.product(*links):
        twin = packets.copy()
        arrived = any(twin.play(np.ravel(action).tolist(), good).values())
        if arrived == delivered and np.allclose(twin.observation(), seen, rtol=1e-6, atol=1e-6):
            return twin
    pytest.fail(f"{action} leads from {packets.blocks()} to {seen} in {packets.network}")


def may_end_within(packets, node, slots):
    """Whether, for all that the scheduler knows, a service ends in one of so many slots."""
    if not packets.is_busy(node):
        return packets.serving[node] is not None
    progress = packets.progress(node)
    times = chances_of(packets.network.processing_times[node])
    return any(progress + packets.network.foresight <= time < progress + slots for time in times)


def can_help(packets, node):
    network, slots = packets.network, packets.lengths[node]
    probes = any(network.burst_lengths) or not network.known_fading
    if not packets.can_send(node) or probes:
        return packets.can_send(node)
    if packets.serving[node]:
        kept = network.on_busy != "drop" or may_end_within(packets, node, slots)
    else:
        freed = any(may_end_within(packets, other, slots) for other in range(len(network)))
        kept = network.on_busy == "queue" or packets.has_free_processor() or freed
    return kept and packets.is_news(node, packets.carried(node))


def assert_follows_the_packets(network, seed):
    record, steps = recorded(network, seed)
    packets, size, costs = FedPackets(network, record), len(network), []
    assert list(packets.blocks()) == list(record)
    assert np.allclose(packets.observation(), np.hstack([each[0] for each in record.values()]))
    for action, reward, info in steps:
        nodes = set(np.ravel(action).tolist()) - {size}
        useful = len(nodes) <= packets.free_channels() and all(can_help(packets, i) for i in nodes)
        assert info["wasteful"] == (not useful)
        packets = after_slot(packets, action, info["delivered"])
        costs.append(packets.penalty())
        assert math.isclose(reward, -costs[-1], abs_tol=1e-12)
        assert math.isclose(info["average_penalty"], np.mean(costs), abs_tol=1e-12)
        allowed = [can_help(packets, node) for node in range(size)]
        for channel, mask in enumerate(np.reshape(info["action_mask"], (network.channels, -1))):
            free = channel < packets.free_channels()
            assert mask.tolist() == [each and free for each in allowed] + [True]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("field", FIELDS)
def test_every_slot_follows_the_packets_with_one_field(field, model):
    for seed in range(2):
        assert_follows_the_packets(with_fields(seed, 3, [field], model=model), seed)


@pytest.mark.parametrize("model", MODELS)
def test_every_slot_follows_the_packets_in_combinations(model):
    for seed, network in enumerate([everything(model), *(mixture(s, model) for s in range(25))]):
        assert_follows_the_packets(network, seed)


@pytest.mark.parametrize("known", [True, False])
def test_every_slot_follows_the_packets_under_fading(known):
    for seed in range(20):
        assert_follows_the_packets(with_fading(mixture(seed), seed, known), seed)


@pytest.mark.parametrize("model", MODELS)
def test_a_packet_that_the_mask_forbids_is_never_kept(model):
    fields, forbidden = ("channels", "transmission_times", "processors", "foresight"), 0
    for seed in range(6):
        network = with_fields(seed, 3, fields[: 3 + seed % 2], ["times", "periods"], model)
        packets, rng = PacketModel(network, seed), np.random.default_rng(seed)
        for action in rng.integers(4, size=(150, network.channels)):
            for node in (i for i in range(3) if packets.can_send(i) and not can_help(packets, i)):
                sent, idle = packets.copy(), packets.copy()
                for twin, senders in ((sent, [node]), (idle, [])):
                    twin.random = random.Random(0)
                    for slot in range(packets.lengths[node]):
                        twin.play(senders * (slot == 0), [True] * 3)
                assert (sent.serving, sent.waiting) == (idle.serving, idle.waiting)
                forbidden += 1
            packets.transmit(action)
    assert forbidden > 100


def reacting(blocks):
    """Two senders, chosen by all that can be seen of the hidden things."""
    chance, aoip, progress, on_air, battery = (
        np.asarray(blocks[name]) for name in ("chance", "aoip", "progress", "on_air", "battery")
    )
    scores = (chance + 0.123) * (aoip + battery) * (progress != 1) * (on_air == 0)
    return np.argsort(-scores.round(3), axis=-1, kind="stable")[..., :2]


@pytest.mark.parametrize(
    ("model", "foresight"), [("drop", True), ("queue", False), ("preempt", False)]
)
def test_hidden_links_times_and_harvests_give_the_same_process(model, foresight):
    network = Network(
        [{1: 0.5, 2: 0.2, 6: 0.3}, {2: 0.7, 4: 0.3}, {1: 0.4, 5: 0.6}],
        success_probabilities=[0.6, 0.5, 0.9],
        burst_lengths=[3, 6, None],
        sample_probabilities=[0.7, 1, 0.8],
        transmission_times=[1, 2, 3],
        battery_sizes=[2, 3, None],
        harvest_probabilities=[0.4, 0.6, 0],
        channels=2,
        processors=2 - (model == "queue"),
        foresight=foresight,
        on_busy=model,
    )
    packets, theirs = PacketModel(network), []
    for _ in range(12_800):
        blocks = packets.blocks()
        theirs.append(list(blocks.values()))
        packets.transmit(reacting(blocks))
    envs, ours = gym.make_vec(ID, 200, network=network, max_episode_steps=-1), []
    observations = envs.reset(seed=0)[0]
    for _ in range(500):
        ours.append(observations)
        seen = dict(zip(blocks, observations.reshape(200, -1, 3).swapaxes(0, 1), strict=True))
        observations = envs.step(reacting(seen))[0]
    for figure in (np.asarray, lambda x: x > 0.55, lambda x: x > 3, lambda x: x > 12):
        batches = figure(np.reshape(theirs, (32, 400, -1))).mean(axis=1)
        error = np.sqrt(batches.var(axis=0, ddof=1) * (1 / 32 + 1 / 200))
        difference = figure(np.array(ours[100:])).mean(axis=(0, 1), dtype=float) - batches.mean(0)
        assert (abs(difference) <= 4 * error + 1e-3).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_cycle_has_the_packets_exact_averages(seed):
    network = with_fields(seed, 3, FIELDS[:-1], ["periods"] * (seed % 2))
    network = dataclasses.replace(network, success_probabilities=1, harvest_probabilities=1)
    cycle = np.full((24, network.channels), 3)
    cycle[:9] = np.random.default_rng(seed).integers(4, size=(9, network.channels))
    cycle[[12, 16, 20], 0] = range(3)
    result, packets, rows = (
        evaluate(Schedule(network, cycle.tolist()), network),
        PacketModel(network),
        [],
    )
    for action in np.tile(cycle, (5, 1)):
        landed = packets.play(action.tolist(), [True] * 3)
        held = network.channels - packets.free_channels() + len(landed)
        serving = sum(each is not None for each in packets.serving)
        aoip = np.dot(network.weights, packets.blocks()["aoip"]) / 3
        rows.append(
            (packets.penalty(), aoip, held / network.channels, serving / network.processors)
        )
    figures = "average_penalty", "average_aoip", "channel_share", "processor_share"
    assert result.exact
    for name, expected in zip(figures, np.mean(rows[-24:], axis=0), strict=True):
        assert result.starved or getattr(result, name) == pytest.approx(expected), name


@pytest.mark.parametrize("name", ["channels-4", "server-12", "uplink-4", "battery-2"])
def test_sampling_with_the_mask_names_only_nodes_that_can_help(name):
    env, sent = make(name), 0
    env.action_space.seed(0)
    info, size = env.reset(seed=0)[1], len(env.unwrapped.network)
    for _ in range(200):
        assert env.unwrapped.action_masks().tolist() == np.ravel(info["action_mask"]).tolist()
        action = env.action_space.sample(mask=info["action_mask"])
        info, sent = env.step(action)[4], sent + (np.min(action) < size)
        assert not info["wasteful"]
    assert sent > 20


@pytest.mark.parametrize(
    "options",
    [{}, {"start": "random"}, SHAPED, SHAPED | {"shortlist": 2, "start": "random"}],
    ids=["default", "random", "shaped", "shortlist"],
)
@pytest.mark.parametrize("model", MODELS)
def test_a_batch_plays_as_single_environments_do(model, options):
    network = with_fields(1, 3, FIELDS, model=model)
    limited = {"network": network, "max_episode_steps": 15, **options}
    ours = gym.make_vec(ID, 3, **limited)
    theirs = gym.make_vec(ID, 3, vectorization_mode="sync", **limited)
    assert ours.action_space == theirs.action_space
    ours.action_space.seed(0)
    pairs = [(ours.reset(seed=4), theirs.reset(seed=4))]
    for _ in range(50):
        actions = ours.action_space.sample()
        pairs.append((ours.step(actions), theirs.step(actions)))
    for (*arrays, infos), (*expected, their_infos) in pairs:
        assert arrays[0] in ours.observation_space
        for pair in zip(arrays, expected, strict=True):
            np.testing.assert_allclose(*pair, rtol=1e-6, atol=1e-9)
        for key in (key for key in their_infos if key[0] != "_"):
            np.testing.assert_allclose(infos[key].tolist(), their_infos[key].tolist(), err_msg=key)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_start_keeps_every_limit(seed):
    network = mixture(seed)
    env = make(network, start="random")
    observations = np.array([env.reset(seed=each)[0] for each in range(20)])
    blocks, lengths = named(env, observations), np.array(network.transmission_times)
    assert all(each in env.observation_space for each in observations)
    progress, on_air = blocks["progress"], blocks.get("on_air", 0 * blocks["aoip"])
    assert ((progress > 0).sum(axis=1) <= (network.processors or len(network))).all()
    assert ((on_air > 0).sum(axis=1) <= network.channels).all()
    assert (on_air < lengths).all()
    assert (blocks.get("carried", on_air) >= on_air).all()
    assert (blocks.get("serving", progress) >= (progress + lengths - 1) * (progress > 0)).all()
    assert (blocks.get("serving", progress) < blocks["aoip"]).all()
    assert np.all(
        blocks.get("battery", 0) <= np.array([size or 0 for size in network.battery_sizes])
    )


def test_random_starts_vary_in_every_block():
    envs = gym.make_vec(ID, 100, network=everything("queue"), start="random")
    starts = envs.reset(seed=0)[0].reshape(100, 13, 3)
    assert starts.std(axis=0).max(axis=1).min() > 0.01


@pytest.mark.parametrize("name", ["channels-4", "uplink-4", "server-12"])
@pytest.mark.slow
def test_a_shortlist_shows_and_sends_the_listed_nodes(name):
    short, whole = make(name, shortlist=3, **SHAPED), make(name, **SHAPED)
    size = len(load_network(name))
    (shown, info), (seen, whole_info) = short.reset(seed=0), whole.reset(seed=0)
    short.action_space.seed(0)
    for _ in range(100):
        listed = np.append(info["shortlist"], size)
        assert len(set(listed)) == 4
        np.testing.assert_allclose(
            shown.reshape(-1, 3), seen.reshape(-1, size)[:, listed[:3]], atol=1e-5
        )
        masks = np.reshape(whole_info["action_mask"], (-1, size + 1))
        assert np.ravel(info["action_mask"]).tolist() == masks[:, listed].ravel().tolist()
        assert masks[0, listed[:3]].any() == masks[0, :size].any()
        action = short.action_space.sample()
        shown, reward, *_, info = short.step(action)
        seen, expected, *_, whole_info = whole.step(listed[action])
        assert reward == pytest.approx(expected)


@pytest.mark.parametrize("reward", ["aoip", "regret"])
@pytest.mark.parametrize("model", MODELS)
def test_a_batch_may_mix_fields(model, reward):
    plain = Network([3, 2, 4], [5, 1, 2], on_busy=model)
    changes = (
        {},
        {"transmission_times": [1, 3, 2]},
        {"sample_periods": [2, 3, 1]},
        {"processors": 1},
        {"penalties": ["log", {3: 0, 9: 4}, "power 2"]},
        {"battery_sizes": [1, None, 2], "harvest_probabilities": 1},
        {"foresight": False},
    )
    networks = [dataclasses.replace(plain, **each) for each in changes]
    envs = gym.make_vec(ID, len(networks), network=networks, reward=reward)
    singles = [make(network, reward=reward) for network in networks]
    envs.reset(seed=0)
    for env in singles:
        env.reset(seed=0)
    names = *singles[2].unwrapped.blocks, "on_air", "carried", "battery"
    for action in np.random.default_rng(0).integers(4, size=60):
        observations, rewards, *_, infos = envs.step(np.full(len(networks), action))
        for row, env in enumerate(singles):
            alone, expected, *_, info = env.step(action)
            together = dict(zip(names, observations[row].reshape(-1, 3), strict=True))
            for name, block in named(env, alone).items():
                assert together[name].tolist() == block.tolist()
            assert rewards[row] == pytest.approx(expected, abs=1e-3), changes[row]
            for key in info:
                assert infos[key][row] == pytest.approx(info[key]), (key, changes[row])


def test_a_batch_refuses_different_numbers_of_channels():
    with pytest.raises(ValueError, match="channels"):
        gym.make_vec(ID, 2, network=["lossy-4", "channels-4"])
    with pytest.raises(ValueError, match="channels"):
        make("lossy-4").reset(options={"network": "channels-4"})


@pytest.mark.parametrize("action", [0, [0], [0, 1, 2], [0, 5], [-1, 0], [0.5, 1], "01", None])
def test_a_bad_action_for_two_channels_changes_nothing(action):
    env, twin = make("channels-4").unwrapped, make("channels-4")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="2 integers"):
        env.step(action)
    assert env.step([1, 2])[0].tolist() == twin.step([1, 2])[0].tolist()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"channels": 0}, "channels"),
        ({"channels": 1.5}, "channels"),
        ({"channels": [1, 2]}, "channels"),
        ({"processors": 0}, "processors"),
        ({"transmission_times": [1, 0]}, "transmission_times: node 1"),
        ({"transmission_times": [1, 2, 3]}, "transmission_times has 3 entries"),
        ({"foresight": "perhaps"}, "foresight"),
        ({"battery_sizes": 2}, "harvest_probabilities: node 0 has a battery"),
        ({"battery_sizes": 0, "harvest_probabilities": 0.5}, "battery_sizes"),
        ({"battery_sizes": 2, "harvest_probabilities": 1.5}, "harvest_probabilities"),
        (
            {"battery_sizes": 2, "harvest_probabilities": 0.5, "transmission_times": [1, 3]},
            "node 1 holds 2",
        ),
        ({"penalties": "power -1"}, "falls"),
        ({"penalties": "exp 0.5"}, "falls"),
        ({"penalties": [None, {1: 5, 9: 2}]}, "node 1 falls from 5"),
        ({"penalties": "squared"}, "no penalty"),
        ({"penalties": "deadline"}, "must be written as"),
        ({"penalties": "power nan"}, "penalties"),
        ({"penalties": {3: 1}}, "needs from 2"),
        ({"penalties": "power 100"}, "overflows"),
        ({"penalties": "exp 2", "success_probabilities": 0.5}, "no finite mean.*its link"),
        (
            {"penalties": "exp 1.2", "success_probabilities": 0.9, "burst_lengths": 9},
            "no finite mean",
        ),
        ({"penalties": "exp 2", "battery_sizes": 1, "harvest_probabilities": 0.4}, "its battery"),
        ({"min_throughputs": 0.3, "transmission_times": 2}, "min_throughputs.*channels"),
        ({"min_throughputs": 0.25, "processors": 1}, "min_throughputs.*processors"),
    ],
)
def test_bad_values_are_refused_with_the_cause(fields, message):
    with pytest.raises(ValueError, match=message):
        Network([2, 3], **fields)
