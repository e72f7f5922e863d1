"""Samples of all that users pickle, and how each goes on, for `test_pickles.py`.

With a release first on the path and `tests/` second, ``python -m helpers.pickling FOLDER`` has that
release write its ``pickles.tar.xz``. An archive is never rewritten, so a sample that one holds must
go on as it did. `helpers.sampling` writes a new release's together with its files.
"""

import io
import json
import pickle
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import aoip_gym
from aoip_gym import Network, NetworkGenerator, agents, baselines, evaluate, load_network
from aoip_gym.env import AoIPEnv

ID = "aoip_gym:AoIP-v0"
STORED = Path(__file__).parents[1] / "stored"
RELEASE = tuple(map(int, aoip_gym.__version__.split(".")[:2]))
if hasattr(aoip_gym, "CustomEnv"):
    RELEASE = max(RELEASE, (0, 4))
STEPS = 30

QUEUE = Network([3, 5, 2], [7, 1.5, 11], success_probabilities=[0.9, 0.5, 1], on_busy="queue")
OPTIONS = {
    "processing_times": [3, {2: 0.9, 6: 0.1}, 2],
    "weights": [7, 1.5, 11],
    "success_probabilities": [0.9, 0.5, 1],
    "burst_lengths": [None, 4, None],
    "sample_periods": [4, 1, 1],
    "sample_probabilities": [1, 1, 0.6],
    "min_throughputs": [0.1, 0, 0],
}
FIELDS = OPTIONS | {
    "channels": 2,
    "transmission_times": [1, 3, 2],
    "processors": 2,
    "penalties": ["power 2", None, "deadline 9"],
    "battery_sizes": [None, 6, None],
    "harvest_probabilities": [0, 0.4, 0],
    "foresight": False,
}
FADING = {
    "processing_times": [1, 2, 3],
    "weights": [7, 15, 11],
    "fading": [{0.2: 0.5, 0.9: 0.5}, None, {0.0: 0.25, 1.0: 0.75}],
    "coherence_times": [4, 1, 7],
}


class CountingEnv(AoIPEnv):
    """A user's subclass, with arguments and attributes of its own."""

    def __init__(self, bonus):
        self.bonus = bonus
        super().__init__("lossy-4")
        self._state = 0

    def step(self, action):
        observation, reward, *rest = super().step(action)
        self._state += 1
        return observation, reward + self.bonus * self._state, *rest


class LabelledRule(baselines.MaxWeight):
    """Likewise."""

    def __init__(self, label):
        super().__init__("lossy-4")
        self.label, self._uses = label, [1, 2]


class MovingEnv(getattr(aoip_gym, "CustomEnv", object)):
    def __init__(self, reach):
        super().__init__("lossy-4", max_episode_steps=25)
        self.reach, self.places = reach, np.zeros(4)

    def arrives(self, node):
        self.places += self.np_random.normal(size=4)
        return bool(abs(self.places[node]) < self.reach)

    def service_time(self, node):
        return 1 + (self.slot + node) % 4


class Doubled(gym.ObservationWrapper):
    def observation(self, observation):
        return 2 * observation


def by_age(node):
    return -1.0 if node.busy else node.weight * node.aoiu


def oldest(observation):
    return int(np.argmax(observation[-16:][:4]))


def plain(value):
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return round(value, 5)  # It keeps the archives small.
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def _actions(space, step):
    if isinstance(space, gym.spaces.Discrete):
        return (step * 7 // 3) % int(space.n)
    highest = space.nvec if hasattr(space, "nvec") else space.high + 1
    return (step * 7 // 3 + np.arange(highest.size).reshape(highest.shape)) % highest


def _play(env, steps):
    """What an environment of any kind returns, with resets where it needs them."""
    answers = []
    for step in range(steps):
        action = _actions(env.action_space, step)
        if hasattr(env, "step_async"):
            answer = env.step(np.array([action] * env.num_envs))
            for info in answer[3]:
                info.get("episode", {}).pop("t", None)
        else:
            answer = env.step(action)
            if isinstance(env, gym.Env) and answer[3]:
                answer = (*answer, env.reset()[0])
        answers.append(plain(answer))
    return answers


def _begun(make, *arguments, then=None, **options):
    """An environment in mid-episode. `then` is what a user does to it last."""
    env = make(*arguments, **options)
    if hasattr(env, "step_async"):
        env.seed(5)
        env.reset()
    else:
        env.reset(seed=5)
    env.action_space.seed(3)
    _play(env, 11)
    if then:
        then(env)
    return env


def _single(name=ID, **options):
    return partial(_begun, gym.make, name, max_episode_steps=25, **options)


def _vector(name=ID, **options):
    return partial(_begun, gym.make_vec, name, 3, max_episode_steps=25, **options)


def _vec_env(**options):
    return lambda: _begun(agents.AoIPVecEnv, 3, max_episode_steps=25, **options)


def _environments():
    generator = NetworkGenerator(3, success_probabilities=(0.5, 1))
    shaped = {"reward": "regret", "observation": "features"}
    yield "unbegun", partial(gym.make, ID, network="lossy-4")
    yield "lossy", _single(network="lossy-4", start="random")
    yield "queue-shaped", _single(network=QUEUE, **shaped)
    yield "generator", _single(network=generator)
    yield "rendered", _single(network="lossy-4", render_mode="ansi")
    yield "subclass", partial(_begun, CountingEnv, 0.5)
    yield "vector", _vector(network="lossy-4", render_mode="ansi")
    yield "vector-generator", _vector(network=generator, autoreset_mode="SameStep", **shaped)
    yield "vector-list", _vector(network=["lossy-4", "mixed-4", "lossy-4"])
    members = [partial(gym.make, ID, network="lossy-4")] * 2
    yield "vector-sync", partial(_begun, gym.vector.SyncVectorEnv, members)
    yield "sb3", _vec_env(network=generator)
    if RELEASE < (0, 2):
        return
    yield "options", _single(**OPTIONS, render_mode="ansi")
    yield "shortlist", _single(network="lossy-4", shortlist=2, **shaped)
    yield "vector-options", _vector(**OPTIONS, then=lambda env: env.set_attr("tag", [4, 5, 6]))
    yield "sb3-shortlist", _vec_env(network="lossy-4", shortlist=2, **shaped)
    if RELEASE < (0, 3):
        return
    yield "fields", _single(**FIELDS, render_mode="ansi")
    yield "task", _single("AoIP/lossy-4-v0")
    yield "vector-task", _vector("AoIP/lossy-4-v0")
    yield "vector-fields", _vector(**FIELDS)
    yield "shortlist-channels", _single(network="channels-4", shortlist=3, observation="features")
    yield "next-network", _vector(network="bursty-4", then=_change_networks)
    if RELEASE < (0, 4):
        return
    yield "fading", _single(**FADING, node_costs=True)
    yield "vector-hidden-fading", _vector(**FADING, known_fading=False)
    yield "array-masks", _single(network="channels-4", array_masks=True)
    yield "custom", partial(_begun, MovingEnv, 3.0)
    yield "parallel", _contending


def _contend(env, slots):
    turns = (
        {agent: (slot + node * node) % 3 for node, agent in enumerate(env.agents)}
        for slot in range(slots)
    )
    steps = map(env.step, turns)
    return [[*observations.values(), rewards["node_0"]] for observations, rewards, *_ in steps]


def _contending():
    env = aoip_gym.parallel_env("drift-4", "channel", channels=2, render_mode="ansi")
    env.reset(seed=0)
    _contend(env, 7)
    return env


def _choices_of(rule):
    rows = np.arange(32 * STEPS).reshape(-1, 4, 4) % 9
    return [rule.probabilities, *(rule.predict(each)[0] for each in rows)]


def _change_networks(env):
    """Now one of them plays a network without the option, and all have another one waiting."""
    env.reset(options={"network": "lossy-4", "reset_mask": np.array([False, True, False])})
    env.set_attr("network", ["mixed-4", "bursty-4", "mixed-4"])


def _drawn_from(policy):
    policy.predict(AoIPEnv(policy.network).reset(seed=0)[0])
    return policy


def _policies():
    for name in ("BackOff", "MaxAgeFirst", "MaxWeight", "Power2", "RoundRobin", "Whittle"):
        yield name, partial(getattr(baselines, name), "lossy-4")
    yield "MaxWeight-queue", partial(baselines.MaxWeight, QUEUE)
    yield "Whittle-queue", partial(baselines.Whittle, QUEUE)
    yield "Randomized", lambda: _drawn_from(baselines.StationaryRandomized(QUEUE, seed=4))
    yield "Schedule", partial(baselines.Schedule, "mixed-4", iter([0, 1, 4, 2, 3]))
    yield "Planner", partial(baselines.Planner, "mixed-4", seed=2, effort=0.05)
    yield "Optimal", partial(baselines.Optimal, "paper-example")
    yield "subclass", partial(LabelledRule, "mine")
    yield "agent", partial(agents.load_agent, "pretrained", "lossy-4")
    yield "agent-mlp", partial(agents.load_agent, STORED / "1" / "mlp.safetensors", "mixed-4")
    if RELEASE < (0, 2):
        return
    for name in ("BackOff", "MaxAgeFirst", "MaxWeight", "Power2", "RoundRobin", "Whittle"):
        yield f"{name}-options", partial(getattr(baselines, name), Network(**OPTIONS))
    yield "MaxWeight-debts", partial(baselines.MaxWeight, Network(**OPTIONS, on_busy="queue"))
    yield "Optimal-table", partial(baselines.Optimal, Network([1, 2], success_probabilities=0.7))
    yield "IndexPolicy", partial(baselines.IndexPolicy, "lossy-4", by_age, threshold=9)
    yield "agent-debts", partial(agents.load_agent, "pretrained", "throughput-4")
    yield "agent-shortlist", partial(agents.load_agent, STORED / "2" / "run", "lossy-4")
    if RELEASE < (0, 3):
        return
    meeting = {"seed": 4, "meet_throughputs": True}
    floor = load_network("lossy-4", min_throughputs=[0.2, 0, 0, 0])
    yield "Randomized-throughputs", partial(baselines.StationaryRandomized, floor, **meeting)
    yield "Schedule-channels", partial(baselines.Schedule, "channels-4", [[0, 1], [2, 4], [3, 0]])
    yield "Whittle-channels", partial(baselines.Whittle, "channels-4")
    yield "MaxAgeFirst-fields", partial(baselines.MaxAgeFirst, Network(**FIELDS))
    yield "Whittle-processors", partial(baselines.Whittle, "server-4")
    yield "agent-channels", partial(agents.load_agent, "pretrained", "channels-4")
    if RELEASE < (0, 4):
        return
    yield "Aloha", partial(baselines.Aloha, "lossy-4", seed=3)
    chance = {"probabilities": 0.4}
    yield "ThresholdAloha", partial(baselines.ThresholdAloha, "lossy-4", thresholds=5, **chance)
    keeping = {"periods": [4, 4, 8, 8], "patience": 2}
    yield "SlotKeeping", partial(baselines.SlotKeeping, "lossy-4", **keeping, **chance)
    yield "Adaptive", partial(baselines.Adaptive, "drift-4")
    yield "Whittle-fading", partial(baselines.Whittle, "fading-3")


def _evaluated(policy, network, *, used=False):
    result = evaluate(policy(network) if isinstance(policy, type) else policy, network, slots=3000)
    if used:
        result.node_quantile(0.5)
    return result


def _replayed():
    with tempfile.TemporaryDirectory() as folder:
        logs = [Path(folder, f"{name}.csv") for name in "ab"]
        for step, log in enumerate(logs, 2):
            log.write_text(
                "latency_ms\n" + "".join(f"{10 + row * step % 25}\n" for row in range(200))
            )
        network = aoip_gym.fit_network(logs, slot="10ms")
        return aoip_gym.replay(baselines.RoundRobin(network), network, logs, slot="10ms")


def _results():
    yield "evaluation", partial(_evaluated, baselines.MaxWeight, "lossy-4")
    yield "evaluation-exact", partial(_evaluated, baselines.Power2, "mixed-4")
    yield "evaluation-function", partial(_evaluated, oldest, "lossy-4")
    if RELEASE < (0, 2):
        return
    from aoip_gym.experiments import compare

    yield "evaluation-used", partial(_evaluated, baselines.RoundRobin, "bursty-4", used=True)
    yield "evaluation-random", partial(_evaluated, baselines.StationaryRandomized, "lossy-4")
    yield "table", partial(compare, ["round-robin"], "lossy-4", seeds=[0], slots=3000, workers=1)
    if RELEASE >= (0, 3):
        yield "replay", _replayed


class Site:
    """A plant that loses every fifth packet, and whose services end once they are 3 slots old."""

    def __init__(self, policy, **fields):
        network = Network([{2: 0.5, 3: 0.5}, 3, 2], [3, 5, 2], foresight=False, **fields)
        self.scheduler, self.serving = aoip_gym.Scheduler(policy(network)), {}
        self.drive(13)
        self.scheduler.choose()

    def drive(self, slots):
        scheduler, serving, chosen = self.scheduler, self.serving, []
        for _ in range(slots):
            senders = scheduler.choose()
            finished = [node for node, since in serving.items() if scheduler.slot - since >= 3]
            delivered = senders if scheduler.slot % 5 else []
            scheduler.advance(delivered, finished)
            for node in finished:
                del serving[node]
            for node in delivered:
                serving.setdefault(node, scheduler.slot - 1)
            chosen.append([senders, scheduler.aoip])
        return chosen

    def going_on(self):
        scheduler = self.scheduler
        found = {"now": [scheduler.slot, scheduler.aoip, scheduler.choose(), scheduler.surprises]}
        return found | {"actions": self.drive(STEPS)}


def _schedulers():
    if RELEASE < (0, 3):
        return
    yield "Whittle", partial(Site, baselines.Whittle, success_probabilities=0.8)
    yield "RoundRobin", partial(Site, baselines.RoundRobin, sample_periods=2, channels=2)
    yield "Randomized", partial(Site, partial(baselines.StationaryRandomized, seed=1))
    yield "IndexPolicy", partial(Site, partial(baselines.IndexPolicy, score=by_age))
    if RELEASE >= (0, 4):
        needy = {"success_probabilities": 0.5, "min_throughputs": [0.15, 0, 0]}
        yield "Adaptive", partial(Site, baselines.Adaptive, **needy)


def _model(kind, **options):
    import stable_baselines3

    env = agents.AoIPVecEnv(2, network="lossy-4", observation="features", **options)
    if kind == "DQN":
        policy, sizes = agents.NodeDQNPolicy, {"buffer_size": 64, "learning_starts": 8}
    else:
        policy, sizes = agents.NodePolicy, {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    sizes["policy_kwargs"] = {"units": 4}
    return getattr(stable_baselines3, kind)(policy, env, seed=0, **sizes).learn(32)


def _wrapped_in_a_vec_env():
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    env = VecFrameStack(VecNormalize(agents.AoIPVecEnv(2, network="lossy-4")), 2)
    env.reset()
    return aoip_gym.Wrapped(oldest, env)


def _others():
    yield "network", lambda: QUEUE
    yield "generator", partial(NetworkGenerator, 3, weights=(1, 5))
    yield "bound", partial(aoip_gym.lower_bound, "lossy-4")
    yield "spec", lambda: gym.make(ID, network=QUEUE, start="random").spec
    yield "sb3-DQN", partial(_model, "DQN")
    if RELEASE < (0, 2):
        yield "sb3-PPO", partial(_model, "PPO")
        return
    yield "sb3-PPO", partial(_model, "PPO", shortlist=2)
    yield "network-options", partial(Network, **OPTIONS)
    yield "wrapped", lambda: aoip_gym.Wrapped(oldest, Doubled(AoIPEnv("lossy-4")))
    yield "sb3-wrapped", _wrapped_in_a_vec_env
    if RELEASE >= (0, 3):
        yield "network-fields", partial(Network, **FIELDS)
        yield "generator-fields", partial(NetworkGenerator, 3, processors=2, battery_sizes={2, 5})
        yield "spec-task", partial(gym.spec, "AoIP/lossy-4-v0")
    if RELEASE >= (0, 4):
        yield "network-fading", partial(Network, **FADING, known_fading=False)


def samples():
    """By name, what builds each sample that the installed version knows."""
    kinds = {
        "env": _environments,
        "policy": _policies,
        "result": _results,
        "scheduler": _schedulers,
        "other": _others,
    }
    return {f"{kind}/{name}": build for kind, each in kinds.items() for name, build in each()}


def _actions_of(policy, env):
    observation, state, actions = env.reset(seed=1)[0], None, []
    for _ in range(2 * STEPS):
        action, state = policy.predict(observation, state, deterministic=True)
        observation = env.step(action)[0]
        actions.append(action)
    return actions


def _env_going_on(env):
    if isinstance(env, gym.Wrapper) and not env.get_wrapper_attr("_has_reset"):
        env.reset(seed=2)
        env.action_space.seed(3)
    found = {"sample": env.action_space.sample()}
    if env.render_mode:
        found["frame"] = env.render()
    found["steps"] = _play(env, STEPS)
    return found


def _result_going_on(result):
    names = "average_aoip", "standard_error", "node_mean_aoip", "node_rates", "slots", "ratio"
    found = {name: getattr(result, name) for name in names}
    if hasattr(result, "node_throughputs") and np.isfinite(result.node_throughputs).all():
        found["quantile"] = result.node_quantile(0.9)
        found["above"] = result.node_share_above(6)
        found["peaks"] = result.node_peak_aoip
    return found


def going_on(thing):
    """What a sample does from here on, as JSON holds it. This uses the sample up."""
    kind = type(thing).__name__
    if hasattr(thing, "possible_agents"):
        found = [thing.render(), _contend(thing, STEPS), list(thing.reset()[0].values())]
    elif kind in ("Aloha", "ThresholdAloha", "SlotKeeping"):
        found = _choices_of(thing)
    elif hasattr(thing, "step"):
        found = _env_going_on(thing)
    elif hasattr(thing, "learn"):
        shortlist = getattr(thing.action_space, "shortlist", None)
        options = {"shortlist": shortlist} if shortlist else {}
        found = _actions_of(thing, AoIPEnv("lossy-4", observation="features", **options))
    elif hasattr(thing, "predict"):
        names = "periods", "probabilities", "cycle", "average_aoip", "proven_optimal", "label"
        found = {name: getattr(thing, name) for name in (*names, "_uses") if hasattr(thing, name)}
        found["actions"] = _actions_of(thing, AoIPEnv(thing.network))
    elif kind == "Site":
        found = thing.going_on()
    elif kind in ("Evaluation", "Replay"):
        found = _result_going_on(thing)
    elif kind == "Wrapped":
        found = evaluate(thing, "lossy-4", slots=600).node_rates
    elif kind == "Table":
        found = [row["average_aoip"] for row in thing.means]
    elif kind == "Bound":
        found = [thing.value, thing.rates]
    elif kind == "NetworkGenerator":
        found = thing.sample(0).weights
    else:
        env = AoIPEnv(thing) if kind == "Network" else gym.make(thing)
        env.reset(seed=2)
        found = _play(env, 10)
    return plain(found)


def stored(thing):
    """A sample's suffix and content."""
    if not hasattr(thing, "learn"):
        return ".pickle", pickle.dumps(thing)
    thing.save(content := io.BytesIO())
    return ".zip", content.getvalue()


def write(folder):
    """Write the installed version's archive."""
    files, records = {}, {}
    for name, build in samples().items():
        print(name, flush=True)
        thing = build()
        suffix, files[name + suffix] = stored(thing)
        records[name + suffix] = going_on(thing)
    files["going_on.json"] = json.dumps(records).encode()
    folder.mkdir(parents=True, exist_ok=True)
    with tarfile.open(folder / "pickles.tar.xz", "x:xz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    from helpers import pickling  # The users' classes must be pickled by a name that others find.

    warnings.simplefilter("ignore")
    pickling.write(Path(sys.argv[1]))
