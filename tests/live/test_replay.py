import re
from pathlib import Path

import numpy as np
import pytest

from aoip_gym import Network, Wrapped, evaluate, fit_network, load_network, replay, save_network
from aoip_gym.baselines import MaxWeight, RoundRobin, Schedule, Whittle

pytestmark = pytest.mark.slow  # Each kind of policy compiles a loop of its own.

TIMES = [{1: 0.6, 4: 0.4}, {2: 0.8, 5: 0.2}]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, latencies, outcomes=None):
    Path(f"{name}.csv").write_text("\n".join(["infer_ms", *map(str, latencies)]))
    if outcomes is not None:
        Path(f"{name}.txt").write_text("\n".join(["received", *(str(int(x)) for x in outcomes)]))


def draw_logs(network, count=40_000):
    """Logs of nodes a and b, as the model would make them."""
    rng = np.random.default_rng(0)
    for node, name in enumerate("ab"):
        times, chances = zip(*network.processing_times[node], strict=True)
        success = network.success_probabilities[node]
        recovers = 1 / (network.burst_lengths[node] or 1 / success)
        stays, outcomes = 1 - recovers * (1 - success) / success, [True]
        for draw in rng.random(count):
            outcomes.append(draw < (stays if outcomes[-1] else recovers))
        write(name, rng.choice(times, count, p=chances), outcomes)
    return ["a.csv", "b.csv"], ["a.txt", "b.txt"]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"foresight": False, "on_busy": "preempt", "burst_lengths": 3},
        {"on_busy": "queue", "sample_periods": 2, "sample_probabilities": 0.6},
        {"channels": 2, "transmission_times": [1, 2], "processors": 1, "penalties": "log"},
        {"battery_sizes": 2, "harvest_probabilities": 0.2, "foresight": False},
    ],
    ids=lambda fields: ", ".join(fields),
)
def test_on_logs_drawn_from_the_model_it_agrees_with_evaluate(fields):
    network = Network(TIMES, [2, 1], success_probabilities=[0.9, 0.7], **fields)
    policy = MaxWeight(network)
    replayed = replay(policy, network, *draw_logs(network), slot="1ms")
    predicted = evaluate(policy, network)
    assert replayed.average_penalty == pytest.approx(predicted.average_penalty, rel=0.015)
    assert replayed.node_throughputs == pytest.approx(predicted.node_throughputs, rel=0.015)


def test_services_take_the_latencies_in_order_even_beyond_the_model():
    write("a", [1, 2, 9] * 4)
    network = Network([3])
    result = replay(RoundRobin(network), network, "a.csv", slot="1ms", slots=12_000)
    ages = [*range(2, 4), *range(3, 12), 10]  # After each service, for as long as the next takes.
    assert result.average_aoip == pytest.approx(np.mean(ages))
    assert result.node_max_aoip.tolist() == [11]
    assert result.node_quantile(0.5).tolist() == [6]
    assert str(result).startswith("Replayed: AWSAoIP 6.5")


def test_a_link_follows_its_trace_by_the_clock_and_not_by_the_attempt():
    write("a", [1] * 4, [1, 1, 1, 0, 0] * 2)
    network = Network([1])
    policy = Schedule(network, [0, 1])
    result = replay(policy, network, "a.csv", "a.txt", slot="1ms", spacing="4ms")
    assert result.node_throughputs == pytest.approx([6 / 20])
    assert result.node_max_aoip.tolist() == [11]


def test_a_function_is_replayed_as_the_compiled_policy_is():
    network = Network(TIMES, success_probabilities=0.8, foresight=False)
    policy, logs = MaxWeight(network), draw_logs(network, 200)
    ours, own = (
        replay(each, network, *logs, slot="1ms", slots=2000)
        for each in (policy, lambda observation: policy.predict(observation)[0])
    )
    assert own.average_aoip == ours.average_aoip
    with pytest.raises(ValueError, match="under wrappers cannot be replayed"):
        replay(Wrapped(lambda observation: 0, [lambda env: env]), network, *logs, slot="1ms")


@pytest.mark.filterwarnings("ignore:the traces lost more")
@pytest.mark.parametrize("on_busy", ["queue", "preempt"])
def test_policies_with_tables_carry_on_far_outside_the_model(on_busy):
    write("a", [1, 2, 3, 7] * 5, [1] * 50 + [0] * 50)
    write("b", [1, 1, 2, 8] * 5, [1, 0, 0, 1])
    network = Network([2, 4], success_probabilities=[1, 0.8], on_busy=on_busy)
    result = replay(Whittle(network), network, ["a.csv", "b.csv"], ["a.txt", "b.txt"], slot="1ms")
    assert not result.starved
    assert 50 < result.node_max_aoip[0] < 80


def test_kind_logs_may_beat_the_bound():
    write("a", [1] * 4)
    network = Network([3])
    result = replay(RoundRobin(network), network, "a.csv", slot="1ms")
    assert result.average_aoip == 2
    assert str(result).endswith("(the logs beat the bound)")


def test_logs_are_matched_by_name_and_slips_are_named():
    write("a", [1] * 4)
    write("b", [3] * 400)
    network = Network([1, 3], names=["a", "b"])

    def run(files, network=network, **settings):
        return replay(RoundRobin(network), network, files, **{"slot": "1ms"} | settings)

    assert run(["b.csv", "a.csv"]).average_aoip == run(["a.csv", "b.csv"]).average_aoip
    with pytest.raises(ValueError, match="has 2 nodes, but the logs have 1"):
        run(["a.csv"])
    with pytest.raises(ValueError, match="the nodes' names, or their order"):
        run(["b.csv", "a.csv"], Network([1, 3], names=["a", "c"]))
    with pytest.warns(UserWarning, match="no trace of nodes a, b"):
        run(["a.csv", "b.csv"], load_network(network, success_probabilities=0.5))
    with pytest.warns(UserWarning, match="10 times the network's"):
        run(["a.csv", "b.csv"], slot="0.1ms")
    with pytest.warns(UserWarning, match="only a part of the logs of node b"):
        run(["a.csv", "b.csv"], slots=500)


def test_fitting_can_leave_foresight_out(aoip):
    write("a", [1, 2] * 4)
    assert aoip("fit --slot 1ms --latencies a.csv --foresight false --out site.toml").status == 0
    assert load_network("site.toml") == fit_network("a.csv", slot="1ms", foresight=False)
    assert not load_network("site.toml").foresight
    assert fit_network("a.csv", slot="1ms").foresight
    assert "--foresight must be" in aoip("fit --slot 1ms --latencies a.csv --foresight no").err


def test_the_command_holds_the_second_half_out(aoip):
    write("a", [2] * 10 + [4] * 10)
    line = "evaluate --policy round-robin --latencies a.csv --slot 1ms --hold-out"
    document = aoip(f"{line} --json --nodes").json
    (row,) = document["results"]
    assert document["network"]["processing_times"] == [2]
    assert (row["average_aoip"], row["replayed"]["average_aoip"]) == pytest.approx((3.5, 6.5))
    assert row["replayed"]["node_quantiles"]["0.99"] == [8]
    save_network(Network([9], [2]), "site.toml")
    printed = " ".join(aoip(f"{line} --network site.toml").out.split())
    assert re.search(r"round-robin 7.00000 13.0000 \S+ \+85.7% 8 The policies foresaw", printed)


def test_the_command_keeps_a_network_that_is_given(aoip):
    write("a", [4] * 10)
    line = "evaluate --policy round-robin --processing-times 2 --latencies a.csv"
    (row,) = aoip(f"{line} --slot 1ms --json").json["results"]
    assert (row["average_aoip"], row["replayed"]["average_aoip"]) == pytest.approx((3.5, 6.5))
    assert "needs --slot" in aoip(line).err
    assert "leave its flag out" in aoip(f"{line} --slot 1ms --hold-out").err
    assert "the length of a run is --slots" in aoip("evaluate --slot 1000").err


@pytest.mark.parametrize("compiled", [True, False])
def test_a_link_that_is_dead_for_long_leaves_the_channel_to_the_other(compiled):
    write("a", [1] * 4, [1] * 2000 + [0] * 8000)
    write("b", [1] * 4, [1] * 10_000)
    network = Network([1, 1], success_probabilities=0.9)
    rule = MaxWeight(network)
    policy = rule if compiled else lambda observation: rule.predict(observation)[0]
    logs = ["a.csv", "b.csv"], ["a.txt", "b.txt"]
    with pytest.warns(UserWarning, match="tried less until they came back"):
        result = replay(policy, network, *logs, slot="1ms", slots=20_000)
    assert result.node_max_aoip[1] < 25
    assert 8000 < result.node_max_aoip[0] < 8040


def test_fading_is_replayed_only_if_it_is_unknown():
    write("a", [1] * 4, [1, 0, 0, 0] * 5)
    network = Network([1], fading={0.1: 0.5, 0.9: 0.5}, known_fading=False)
    misses = set()

    def send(observation):
        misses.add(observation[-1])
        return 0

    result = replay(send, network, "a.csv", "a.txt", slot="1ms", slots=2000)
    assert (result.average_aoip, misses) == (3.5, {0, 1, 2, 3})
    with pytest.warns(UserWarning, match="no trace of node 0"):
        replay(send, network, "a.csv", slot="1ms", slots=2000)
    with pytest.raises(ValueError, match="known_fading=False"):
        replay(send, load_network(network, known_fading=True), "a.csv", "a.txt", slot="1ms")


@pytest.mark.slow
def test_a_hand_over_is_marked_in_a_replay(aoip):
    from aoip_gym.agents import load_agent

    network = load_network("uplink-4")
    for node, time in enumerate(network.processing_times):
        write(node, [time] * 20)
    logs = [f"{node}.csv" for node in range(4)]
    with pytest.warns(UserWarning, match="hands over"):
        agent = load_agent("pretrained", network)
    rule = agent.hand_over
    assert rule
    assert replay(agent, network, logs, slot="1ms", slots=2000).hand_over == rule
    assert evaluate(agent.predict, network, slots=2000).hand_over == rule
    line = "evaluate --agent pretrained --network uplink-4 --slot 1ms --slots 2000 --latencies"
    assert f"(as {rule})" in aoip(line, *logs).out.partition("replayed against")[2]


def test_a_service_that_is_slower_than_stated_is_not_preempted_for_ever():
    network = Network([{3: 0.5, 4: 0.5}, 2], on_busy="preempt", foresight=False)
    write("a", [5] * 50)
    write("b", [2] * 50)
    result = replay(MaxWeight(network), network, ["a.csv", "b.csv"], slot="1ms", slots=2000)
    assert result.node_max_aoip[0] < 20


def test_a_slow_service_on_a_shared_processor_starves_nobody():
    network = Network([4, 4, 4], processors=1, foresight=False)
    for name, time in zip("abc", (5, 4, 4), strict=True):
        write(name, [time] * 20)
    logs = ["a.csv", "b.csv", "c.csv"]
    assert replay(RoundRobin(network), network, logs, slot="1ms").node_max_aoip.max() < 25
