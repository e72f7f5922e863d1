"""Links that fade, seen or unseen."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, evaluate, load_network, lower_bound, save_network
from aoip_gym.baselines import Optimal, RoundRobin, Schedule, Whittle

from helpers.reference import ID, PacketModel, make, named, with_fading, with_fields

TWO_LEVELS = {0.2: 0.5, 0.9: 0.5}


def hidden_of(env):
    return env.unwrapped._batch.episodes.hidden


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"fading": {0.2: 0.5, 0.9: 0.4}}, "shares that sum to 0.9"),
        ({"fading": {1.2: 1}}, "a chance of arrival must be"),
        ({"fading": {0: 1}}, "never delivers"),
        ({"fading": 0.5}, "chances of arrival with their shares"),
        ({"fading": TWO_LEVELS, "success_probabilities": 0.9}, "takes its losses from its levels"),
        ({"fading": [None, TWO_LEVELS], "burst_lengths": 5}, "node 1 also has 5 in burst_lengths"),
        ({"fading": TWO_LEVELS, "coherence_times": 0.5}, "coherence_times"),
        ({"fading": TWO_LEVELS, "known_fading": "no"}, "True or False"),
    ],
)
def test_bad_fading_is_refused_by_its_cause(fields, message):
    with pytest.raises(ValueError, match=message):
        Network([2, 3], **fields)


def test_levels_have_their_shares_and_their_coherence():
    network = Network([1], fading={0.1: 0.2, 0.5: 0.3, 0.8: 0.5}, coherence_times=5)
    envs = gym.make_vec(ID, 4000, network=network)
    first = named(envs, envs.reset(seed=0)[0])["chance"].round(3)
    second = named(envs, envs.step(np.zeros(4000, int))[0])["chance"].round(3)
    for level, share in network.fading[0]:
        assert np.isclose(first, level).mean() == pytest.approx(share, abs=0.025)
        stays = np.isclose(second[np.isclose(first, level)], level).mean()
        assert stays == pytest.approx(0.8 + 0.2 * share, abs=0.04)


def test_a_seed_gives_the_same_levels_whatever_is_sent_or_shown():
    def levels(network, action):
        env = make(network)
        env.reset(seed=5)
        for _ in range(60):
            shown = named(env, env.step(action)[0]).get("chance")
            yield hidden_of(env).levels[0] / 2**30 if shown is None else shown

    known = load_network("fading-3")
    sending = list(levels(known, 0))
    assert np.ptp(sending, axis=0).min() > 0.5
    assert np.allclose(sending, list(levels(known, 3)))
    assert np.allclose(sending, list(levels(load_network(known, known_fading=False), 1)))


def test_the_level_in_the_last_slot_on_air_counts():
    env = make(Network([1], transmission_times=3, fading={0: 0.5, 1: 0.5}))
    blocks = named(env, env.reset(seed=0)[0])
    for _ in range(90):
        arrives = blocks["on_air"][0] == 2 and blocks["chance"][0] == 1
        observation, _, _, _, info = env.step(0)
        assert info["delivered"] == arrives
        blocks = named(env, observation)


@pytest.mark.parametrize("options", [{}, {"observation": "features", "shortlist": 2}])
def test_nothing_that_a_policy_is_given_depends_on_a_hidden_level(options):
    """Two links with other levels but the same outcomes must look alike in every slot."""
    network = with_fields(1, 3, ["channels", "processors"], ["periods"])
    network = dataclasses.replace(
        network, success_probabilities=1, fading={0: 0.5, 1: 0.5}, known_fading=False
    )
    first, second = make(network, **options), make(network, **options)
    assert np.array_equal(first.reset(seed=0)[0], second.reset(seed=0)[0])
    first.action_space.seed(0)
    differences = 0
    for _ in range(100):
        action = first.action_space.sample()
        levels = hidden_of(first).levels.copy()
        expected = first.step(action)
        silent = np.setdiff1d(range(3), first.unwrapped._batch.episodes.traffic.landed)
        levels[0, silent] = 2**30 - levels[0, silent]
        differences += len(silent)
        hidden_of(second).levels[:] = levels
        hidden_of(second).level_streams[:] += 1
        np.testing.assert_equal(second.step(action), expected)
    assert differences > 50


@pytest.mark.parametrize("known", [True, False])
def test_the_packet_model_has_the_same_mean(known):
    network = with_fading(with_fields(2, 3, ["transmission_times"], ["times"]), 2, known)
    cycle = [0, 3, 3, 1, 3, 3, 2, 3, 3]
    packets = PacketModel(network)
    costs = []
    for slot in range(14_000):
        packets.transmit(cycle[slot % len(cycle)])
        costs.append(packets.penalty())
    error = np.reshape(costs, (20, -1)).mean(1).std() / 20**0.5
    found = evaluate(Schedule(network, cycle), network, slots=200_000).average_aoip
    assert found == pytest.approx(np.mean(costs), abs=4 * error)


def test_levels_of_0_and_1_are_still_random():
    network = Network([1, 2], fading={0: 0.5, 1: 0.5}, coherence_times=3)
    result = evaluate(RoundRobin(network), network, slots=20_000)
    assert not result.exact
    assert result.standard_error > 0


def test_hidden_fading_has_the_bounds_of_shown_fading_and_no_optimum():
    hidden = load_network("fading-3", known_fading=False)
    for method in ("water-filling", "tight"):
        assert lower_bound(hidden, method).value == lower_bound("fading-3", method).value
    with pytest.raises(ValueError, match="known_fading"):
        Optimal(hidden)
    with pytest.raises(ValueError, match="known_fading"):
        make(hidden, reward="regret")


@pytest.mark.slow
def test_the_optimum_and_whittle_under_shown_fading():
    assert lower_bound("fading-3", "tight").value < Optimal("fading-3").average_aoip
    assert Optimal("fading-3").average_aoip == pytest.approx(69.48, abs=0.01)
    assert evaluate(Whittle("fading-12"), "fading-12", slots=200_000).average_aoip < 231.6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_regret_has_the_mean_of_the_cost_less_the_tight_bound(seed):
    network = with_fading(with_fields(seed, 2, ["transmission_times"]), seed)
    policy = Whittle(network)
    plain, shaped = (gym.make_vec(ID, 64, network=network, reward=r) for r in ("aoip", "regret"))
    observations, _ = plain.reset(seed=0)
    shaped.reset(seed=0)
    gaps = np.zeros(64)
    for slot in range(900):
        actions, _ = policy.predict(observations)
        observations, rewards, *_ = plain.step(actions)
        gaps += (shaped.step(actions)[1] - rewards) / 800 * (slot >= 100)
    bound = lower_bound(network, "tight").value
    assert gaps.mean() == pytest.approx(bound, abs=4 * gaps.std() / 8 + 1e-3 * bound)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".toml", ".json"])
def test_files_keep_fading(tmp_path, suffix):
    for seed in range(4):
        network = with_fading(with_fields(seed, 3, options=["bursts"]), seed, known=seed % 2 == 0)
        save_network(network, tmp_path / f"network{suffix}")
        assert load_network(tmp_path / f"network{suffix}") == network


def test_a_table_as_people_type_it(tmp_path):
    path = tmp_path / "site.csv"
    path.write_text("D;p;fading;coherence time\n2;;20%: 0,5 | 0,9: 50%;2,5\n3;0,8;;\n")
    with pytest.warns(UserWarning, match="earlier releases ignored"):
        network = load_network(path)
    fields = {"fading": [TWO_LEVELS, None], "coherence_times": [2.5, 1]}
    assert network == Network([2, 3], success_probabilities=[1, 0.8], **fields)
    path.write_text("D,fading\n2,Rayleigh\n")
    with pytest.warns(UserWarning, match="ignored 'fading'"):
        assert load_network(path) == Network([2])


@pytest.mark.parametrize("words", [["0.2:0.5 0.9:0.5"], ["0.2:0.5", "0.9:0.5"]])
def test_flags_give_fading(aoip, words):
    line = "bound --json --processing-times 1 2 3 --weights 7 15 11 --coherence-times 4 --fading"
    answer = aoip(line, *words).json
    assert answer["format_version"] == 4
    assert answer["tight_bound"] == lower_bound("fading-3", "tight").value


def test_the_generator_mixes_links_of_both_kinds():
    generator = NetworkGenerator(
        6,
        fading=[None, TWO_LEVELS],
        coherence_times=(2, 50),
        known_fading=False,
        success_probabilities=(0.5, 0.9),
        min_throughputs=(0, 0.2),
    )
    for seed in range(10):
        network = generator.sample(seed)
        assert any(network.fading)
        links = network.fading, network.success_probabilities, network.coherence_times
        for levels, success, coherence in zip(*links, strict=True):
            assert (success == 1 and coherence >= 2) if levels else (success < 1 == coherence)
    with pytest.raises(ValueError, match="so give fading too"):
        NetworkGenerator(3, coherence_times=5)
    with pytest.raises(ValueError, match="list None among"):
        NetworkGenerator(3, fading=TWO_LEVELS, success_probabilities=0.5)


def test_a_run_that_is_lengthened_for_slow_fading_says_so():
    with pytest.warns(UserWarning, match="coherence time of 1,000 slots"):
        evaluate(RoundRobin("drift-4"), "drift-4", slots=1000)
