"""The environment under the model options, held to the model that follows packets."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from aoip_gym import Network, NetworkGenerator, evaluate, load_network

from helpers.reference import (
    ID,
    MODELS,
    OPTIONS,
    FedPackets,
    PacketModel,
    chances_of,
    make,
    named,
    networks_with_options,
    recorded,
    with_options,
)

seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("model", MODELS)
@given(data=st.data(), seed=seeds)
def test_every_slot_follows_the_packets(model, data, seed):
    network = data.draw(networks_with_options(models=[model]))
    record, steps = recorded(network, seed)
    packets = FedPackets(network, record)
    assert list(packets.blocks()) == list(record)
    expected = [packets.observation()]
    for action, reward, info in steps:
        packets.step(action if info["delivered"] else None, action)
        expected.append(packets.observation())
        ages = packets.t - np.array(packets.processed)
        assert math.isclose(reward, -np.mean(ages * network.weights))
        assert ("cost" in info) == any(network.min_throughputs)
        assert math.isclose(info.get("cost", 0), np.mean(packets.debts), abs_tol=1e-6)
    np.testing.assert_allclose(np.hstack(list(record.values())), expected, rtol=1e-6, atol=1e-6)


def changes_anything(packets, node):
    """Whether an arrival now leaves the processor in another state than idling does."""
    twins = packets.copy(), packets.copy()
    for twin, arrival in zip(twins, (node, None), strict=True):
        twin.draw_time = lambda _: 1
        twin.step(arrival)
    return len({(twin.serving[node], twin.waiting[node]) for twin in twins}) > 1


@given(networks_with_options(), seeds)
def test_the_mask_forbids_just_what_changes_nothing(network, seed):
    record, steps = recorded(network, seed)
    packets, nodes, mask = FedPackets(network, record), range(len(network)), None
    # Where all is certain, preempting only makes the earlier transmission useless.
    certain = not packets.sampled and min(network.success_probabilities) == 1
    certain &= all(isinstance(time, int) for time in network.processing_times)
    for action, _, info in steps[:-1]:
        assert mask is None or info["wasteful"] == (not mask[action])
        packets.step(action if info["delivered"] else None, action)
        mask = [changes_anything(packets, node) for node in nodes]
        if certain and network.on_busy == "preempt":
            mask = [not packets.is_busy(node) for node in nodes]
        mask = [each or any(network.burst_lengths) for each in mask] + [True]
        assert info["action_mask"].tolist() == mask


def reacting(blocks):
    """A policy that reacts to all that it sees of the hidden things."""
    chance, aoip, progress = (np.asarray(blocks[name]) for name in ("chance", "aoip", "progress"))
    return np.argmax(chance * aoip * (progress != 1), axis=-1)


@pytest.mark.parametrize("model", MODELS)
def test_hidden_links_and_times_give_the_same_process(model):
    network = Network(
        [{1: 0.5, 2: 0.2, 6: 0.3}, {2: 0.7, 4: 0.3}],
        success_probabilities=[0.6, 0.5],
        burst_lengths=[3, 6],
        sample_periods=[1, 2],
        sample_probabilities=[0.7, 0.8],
        on_busy=model,
    )
    packets, theirs = PacketModel(network), []
    for _ in range(16_000):
        blocks = packets.blocks()
        theirs.append(list(blocks.values()))
        packets.transmit(int(reacting(blocks)))
    envs, ours = gym.make_vec(ID, 200, network=network, max_episode_steps=-1), []
    observations = envs.reset(seed=0)[0]
    for _ in range(600):
        ours.append(observations)
        actions = reacting(
            dict(zip(blocks, observations.reshape(200, -1, 2).swapaxes(0, 1), strict=True))
        )
        observations = envs.step(actions)[0]
    for figure in (np.asarray, lambda x: x > 0.5, lambda x: x > 3, lambda x: x > 12):
        batches = figure(np.reshape(theirs, (32, 500, -1))).mean(axis=1)
        error = np.sqrt(batches.var(axis=0, ddof=1) * (1 / 32 + 1 / 200))
        difference = figure(np.array(ours[100:])).mean(axis=(0, 1), dtype=float) - batches.mean(0)
        assert (abs(difference) <= 4 * error + 1e-3).all()


def test_each_event_has_its_own_chance_and_they_are_independent():
    chances = {1: 0.5, 2: 0.1, 4: 0.3, 7: 0.1}
    network = Network(
        [chances] * 3, success_probabilities=0.5, burst_lengths=10, sample_probabilities=0.3
    )
    envs = gym.make_vec(ID, 200, network=network)
    observations = [envs.reset(seed=0)[0]]
    steps = [envs.step(np.zeros(200, int)) for _ in range(500)]
    states = np.array(observations + [step[0] for step in steps]).reshape(501, 200, -1, 3)
    _, busy, progress, _, _, sample_age, _, chance = np.moveaxis(states, 2, 0)

    times = progress[..., 0][(busy[..., 0] == 0) & (progress[..., 0] > 0)].astype(int)
    expected = [chances.get(time, 0) for time in range(8)]
    assert np.bincount(times) / len(times) == pytest.approx(expected, abs=0.012)
    arrived = np.array([step[4]["delivered"] for step in steps])
    assert chance[1:, :, 0] == pytest.approx(np.where(arrived, 0.9, 0.1))
    assert arrived[1:][arrived[:-1]].mean() == pytest.approx(0.9, abs=0.006)
    assert arrived[1:][~arrived[:-1]].mean() == pytest.approx(0.1, abs=0.006)
    taken = (sample_age[1:] == 0).reshape(-1, 3)
    assert taken.mean(axis=0) == pytest.approx(0.3, abs=0.006)
    assert np.corrcoef(np.c_[taken, arrived.ravel()].T) == pytest.approx(np.eye(4), abs=0.015)
    assert sample_age[0].mean() == pytest.approx(0.7 / 0.3, abs=0.5)  # It has always been running.


@settings(max_examples=40)
@given(networks_with_options(), seeds)
def test_a_random_start_is_a_state_that_the_packets_could_be_in(network, seed):
    env = make(network, start="random")
    observation = env.reset(seed=seed)[0]
    blocks = named(env, observation)
    assert observation in env.observation_space
    progress, aoip = blocks["progress"], blocks["aoip"]
    serving, waiting = blocks.get("serving", progress), blocks.get("waiting", 0 * aoip)
    assert ((progress <= serving) & (serving < aoip) & ((serving > 0) == (progress > 0))).all()
    assert ((waiting == 0) | (waiting < serving)).all()
    assert (blocks["aoiu"] <= np.where(serving > 0, serving, aoip)).all()
    for time, done, busy in zip(network.processing_times, progress, blocks["busy"], strict=True):
        assert 0 < done < max(chances_of(time)) if busy else done in {0, *chances_of(time)}
    if "sample_age" in blocks:
        periods, phases = np.array(network.sample_periods), np.array(network.sample_phases)
        assert not ((blocks["sample_age"] + blocks["next_sample"]) % periods).any()
        slots = np.arange(30)[:, None]
        assert ((slots + blocks["next_sample"] - phases) % periods == 0).all(axis=1).any()


def test_random_starts_vary_in_every_block():
    envs = gym.make_vec(ID, 100, network=with_options(model="queue"), start="random")
    starts = envs.reset(seed=0)[0].reshape(100, 10, 2)
    assert starts.std(axis=0).max(axis=1).min() > 0.01


@pytest.mark.parametrize(
    ("option", "blocks"),
    [
        ("times", ()),
        ("periods", ("serving", "sample_age", "next_sample")),
        ("arrivals", ("serving", "sample_age", "next_sample")),
        ("bursts", ("chance",)),
        ("throughputs", ("debt",)),
    ],
)
def test_an_option_appends_only_its_own_blocks(option, blocks):
    assert make(with_options(option)).unwrapped.blocks == (
        "aoiu",
        "busy",
        "progress",
        "aoip",
        *blocks,
    )


def test_a_batch_may_mix_options():
    networks = [with_options(name) for name in OPTIONS] + [Network([3, 2])]
    envs = gym.make_vec(ID, len(networks), network=networks)
    singles = [make(network) for network in networks]
    envs.reset(seed=0)
    for seed, env in enumerate(singles):
        env.reset(seed=seed)
    names = make(with_options()).unwrapped.blocks
    # A batch draws for events that a network alone lacks, so only certain ones must agree.
    certain = [1, len(networks) - 1]
    for action in np.random.default_rng(0).integers(3, size=60):
        observations, *_, infos = envs.step(np.full(len(networks), action))
        for row in certain:
            alone, *_, info = singles[row].step(action)
            together = dict(zip(names, observations[row].reshape(-1, 2), strict=True))
            for name, block in named(singles[row], alone).items():
                assert together[name].tolist() == block.tolist()
            assert infos["action_mask"][row].tolist() == info["action_mask"].tolist()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("size", [1, 12])
def test_the_generator_keeps_to_the_options_ranges(size, model):
    generator = NetworkGenerator(
        size,
        load=0.1 * size,
        success_probabilities=(0.2, 0.9),
        tail_probabilities=(0.1, 0.2),
        tail_factors=(3, 4),
        burst_lengths=(2, 9),
        sample_periods=(1, 3),
        sample_probabilities=(0.5, 1),
        min_throughputs=(0, 0.9),
        demand=0.6,
        on_busy=model,
    )
    for seed in range(20):
        network = generator.sample(seed)
        assert network == generator.sample(seed)
        assert PacketModel(network).blocks().keys() >= {"sample_age", "chance", "debt"}
        assert network.load == pytest.approx(0.1 * size, rel=0.1)
        for (usual, _), (slow, chance) in network.processing_times:
            assert 3 * usual <= slow <= 4 * usual
            assert 0.1 <= chance <= 0.2
        assert 2 <= min(network.burst_lengths) <= max(network.burst_lengths) <= 9
        assert max(network.sample_periods) in (2, 3)
        assert min(network.sample_probabilities) >= 0.5
        assert np.divide(network.min_throughputs, network.success_probabilities).sum() < 0.6 + 1e-9


def test_edge_20_has_every_option():
    network = load_network("edge-20")
    assert make(network).unwrapped.blocks == make(with_options()).unwrapped.blocks
    assert len(chances_of(network.processing_times[0])) > 1


@pytest.mark.parametrize("seed", range(4))
def test_a_generated_requirement_can_be_met_on_a_bursty_link(seed):
    kind = {"success_probabilities": 0.4, "burst_lengths": 30, "min_throughputs": 1, "demand": 0.95}
    network = NetworkGenerator(1, load=(0.1, 0.5), **kind).sample(seed)
    assert evaluate(lambda observation: 0, network, slots=20_000).unmet == ()
