"""What a release answers through its public names, for `test_released.py` to hold it to.

``python tests/helpers/recording.py FOLDER`` records the installed version.
A recording is never rewritten.
"""

import contextlib
import gzip
import inspect
import io
import json
import pickle
import re
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import aoip_gym
from aoip_gym import (
    Network,
    NetworkGenerator,
    agents,
    baselines,
    evaluate,
    experiments,
    lower_bound,
)
from aoip_gym.cli import main
from aoip_gym.env import AoIPEnv
from aoip_gym.vector import AoIPVectorEnv

ID = "aoip_gym:AoIP-v0"
COMMANDS = (
    "fit",
    "evaluate",
    "train",
    "bound",
    "solve",
    "reproduce",
    "render",
    "sweep",
    "benchmark",
)
NETWORKS = {
    f"{on_busy}-{channel}": Network(
        [3, 6, 1, 9], [7, 15, 2, 11], success_probabilities=chances, on_busy=on_busy
    )
    for on_busy in ("drop", "queue", "preempt")
    for channel, chances in (("reliable", 1), ("lossy", [0.9, 0.3, 0.6, 1.0]))
}
SCENARIOS = ("paper-example", "paper-max-age", "mixed-4", "lossy-4", "lossy-queue-6", "lossy-20")
WITH_OPTIONS = {
    f"options-{on_busy}": Network(
        [{1: 0.6, 2: 0.1, 5: 0.3}, 2, 4],
        [5, 1, 2],
        success_probabilities=[0.6, 0.9, 1],
        burst_lengths=[3, None, None],
        sample_periods=[2, 3, 1],
        sample_phases=[1, 0, 0],
        sample_probabilities=[0.7, 1, 1],
        min_throughputs=[0, 0.1, 0],
        on_busy=on_busy,
    )
    for on_busy in ("drop", "queue", "preempt")
} | {
    name: name
    for name in ("tail-4", "tail-preempt-4", "periodic-4", "arrivals-4", "bursty-4", "throughput-4")
}
WITH_FIELDS = (
    *("channels-4", "long-4", "server-4", "uplink-4", "square-4", "deadline-4", "battery-2"),
    *("unforeseen-3", "server-12"),
)
WITH_FADING = ("fading-3", "drift-4")
FEEDBACKS = ("none", "ack", "channel")
FIGURES = (
    *("average_aoip", "average_aoiu", "standard_error", "exact", "lower_bound", "starved"),
    *("node_mean_aoip", "node_max_aoip", "node_rates", "wasteful_share", "idle_share"),
    *("slots", "warmup"),
)
REACTIVE = ("BackOff", "MaxAgeFirst", "MaxWeight", "Power2", "RoundRobin", "StationaryRandomized")


def plain(value):
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def signatures():
    """For each public callable and method: its parameters' names, kinds and defaults."""
    things = {"AoIPEnv": AoIPEnv, "AoIPVectorEnv": AoIPVectorEnv}
    for module in (aoip_gym, baselines, agents, experiments):
        things |= {name: getattr(module, name) for name in module.__all__}
    for name, thing in list(things.items()):
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if not method.startswith("_") and function.__module__.startswith("aoip_gym"):
                things[f"{name}.{method}"] = function
    return {
        name: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(thing).parameters.values()
        ]
        for name, thing in things.items()
    }


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main([command, "--help"])
    return sorted(set(re.findall(r"^│[ *]*(--[a-z-]+[a-z])\b", text.getvalue(), re.MULTILINE)))


def _trajectory(envs, slots):
    envs.action_space.seed(1)
    steps = [envs.reset(seed=5)]
    return plain(steps + [envs.step(envs.action_space.sample()) for _ in range(slots)])


def trajectories(name):
    network = NETWORKS[name]
    generator = NetworkGenerator(
        3, success_probabilities=(min(network.success_probabilities), 1), on_busy=network.on_busy
    )
    shaped = {"reward": "regret", "observation": "features"}
    batch = {"num_envs": 2, "max_episode_steps": 8, "start": "random"}
    return {
        "default": _trajectory(gym.make(ID, network=network), 80),
        "shaped": _trajectory(gym.make(ID, network=network, **shaped), 80),
        "random starts": _trajectory(gym.make_vec(ID, network=network, **batch), 20),
        "generator": _trajectory(gym.make_vec(ID, network=generator, **batch, **shaped), 20),
    }


def runs(network):
    """What does not rest on a numerical solver, for a network with options."""
    network = aoip_gym.load_network(network)
    batch = {"num_envs": 2, "max_episode_steps": 8, "start": "random"}
    policies = {each: getattr(baselines, each)(network) for each in REACTIVE if each != "MaxWeight"}
    results = {key: evaluate(each, network, slots=20_000, seed=3) for key, each in policies.items()}
    return {
        "default": _trajectory(gym.make(ID, network=network), 80),
        "random starts": _trajectory(gym.make_vec(ID, network=network, **batch), 20),
        "bound": plain(vars(lower_bound(network))),
        "rates": {key: each.node_rates.tolist() for key, each in results.items()},
    }


def solutions(network, agent="pretrained"):
    """What does, and so may move within a tolerance."""
    network = aoip_gym.load_network(network)
    shaped = gym.make(ID, network=network, reward="regret", observation="features")
    policies = {each: getattr(baselines, each)(network) for each in ("MaxWeight", "Whittle")}
    policies["agent"] = agents.load_agent(agent, network)
    results = {key: evaluate(each, network, slots=300_000) for key, each in policies.items()}
    return {
        "tight": lower_bound(network, "tight").value,
        "shaped": _trajectory(shaped, 40),
        "scores": {key: [each.average_aoip, each.standard_error] for key, each in results.items()},
    }


def with_fields(name):
    """A scenario with a field of version 3: exact answers, and those that rest on its chains."""
    batch = {"num_envs": 2, "max_episode_steps": 8, "start": "random"}
    policies = {each: getattr(baselines, each)(name) for each in ("MaxWeight", "RoundRobin")}
    results = {key: evaluate(each, name, slots=20_000, seed=3) for key, each in policies.items()}
    shaped = gym.make(ID, network=name, reward="regret", observation="features")
    return {
        "exact": {
            "default": _trajectory(gym.make(ID, network=name), 80),
            "random starts": _trajectory(gym.make_vec(ID, network=name, **batch), 20),
            "rates": {key: each.node_rates.tolist() for key, each in results.items()},
        },
        "solved": {"tight": lower_bound(name, "tight").value, "shaped": _trajectory(shaped, 30)},
    }


def with_fading(name):
    """A network that fades, also under a user's own physics."""
    network = aoip_gym.load_network(name, coherence_times=4)
    batch = {"num_envs": 2, "max_episode_steps": 8, "start": "random", "node_costs": True}
    features = gym.make(ID, network=network, observation="features")
    return {
        "exact": {
            "default": _trajectory(gym.make(ID, network=network), 80),
            "random starts": _trajectory(gym.make_vec(ID, network=network, **batch), 20),
            "custom": _trajectory(aoip_gym.CustomEnv(network), 40),
        },
        "solved": {"tight": lower_bound(name, "tight").value, "shaped": _trajectory(features, 30)},
    }


def random_access(feedback):
    network = aoip_gym.load_network("channels-4", sample_periods=[1, 2, 1, 3])
    env = aoip_gym.parallel_env(network, feedback=feedback)
    steps = [env.reset(seed=5)]
    for actions in np.random.default_rng(1).integers(3, size=(30, 4)).tolist():
        steps.append((*env.step(dict(zip(env.agents, actions, strict=True))), env.state()))
    return plain(steps)


def bounds(name):
    network = NETWORKS.get(name, name)
    return plain([vars(lower_bound(network, method)) for method in ("water-filling", "tight")])


def evaluations(name, agent="pretrained-1"):
    network = aoip_gym.load_network(NETWORKS.get(name, name))
    policies = {each: getattr(baselines, each)(network) for each in (*REACTIVE, "Whittle")}
    policies["Schedule"] = baselines.Schedule(network, [*range(len(network) + 1), 0])
    policies["agent"] = agents.load_agent(agent, network)
    if min(network.success_probabilities) == 1 and len(network) < 5:
        policies["Optimal"] = baselines.Optimal(network)
        policies["Planner"] = baselines.Planner(network, effort=0.05)
    results = {key: evaluate(each, network, slots=20_000, seed=3) for key, each in policies.items()}
    return plain({key: {f: getattr(each, f) for f in FIGURES} for key, each in results.items()})


def assert_same(now, then, tolerance, place=""):
    if isinstance(then, dict):
        for key in then:
            assert_same(now[key], then[key], tolerance, f"{place}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_same(*pair, tolerance, f"{place}/{index}")
    else:
        assert type(now) is type(then), place
        both_nan = now != now and then != then
        assert now == then or both_nan or abs(now - then) <= tolerance * (1 + abs(then)), place


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    answers = {
        "signatures": signatures(),
        "flags": {name: flags(name) for name in COMMANDS},
        "trajectories": {name: trajectories(name) for name in NETWORKS},
        "bounds": {name: bounds(name) for name in (*NETWORKS, *SCENARIOS, "paper-200")},
        "evaluations": {name: evaluations(name) for name in (*NETWORKS, *SCENARIOS, "paper-45")},
        "runs": {name: runs(each) for name, each in WITH_OPTIONS.items()},
        "solutions": {name: solutions(each) for name, each in WITH_OPTIONS.items()},
        "fields": {name: with_fields(name) for name in WITH_FIELDS},
        "fading": {name: with_fading(name) for name in WITH_FADING},
        "access": {feedback: random_access(feedback) for feedback in FEEDBACKS},
    }
    with gzip.open(folder / "answers.json.gz", "xt") as file:
        json.dump(answers, file)
    things = [NETWORKS["queue-lossy"], NetworkGenerator(3), lower_bound("lossy-4", "tight")]
    things += [WITH_OPTIONS["options-queue"], NetworkGenerator(3, sample_periods=(1, 4))]
    things += [aoip_gym.load_network("server-12"), aoip_gym.load_network("deadline-4")]
    (folder / "objects.pickle").write_bytes(pickle.dumps(things))
