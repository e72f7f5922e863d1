"""One training run, from its settings to its table of results."""

import copy
import dataclasses
import time
import warnings
from pathlib import Path
from typing import Any

import gymnasium

from aoip_gym.agents.agent import Agent
from aoip_gym.agents.learning import ModelBasedLearner
from aoip_gym.agents.model_free import ModelFreeLearner
from aoip_gym.agents.model_free_envs import model_free_envs
from aoip_gym.agents.run_folder import (
    CURVE,
    DEFAULT_NETWORK,
    LOG,
    RESULTS,
    Log,
    RunFolder,
    new_folder,
)
from aoip_gym.agents.selection import OnProgress, is_clearly_better, latest_is_best, row_of, score
from aoip_gym.agents.settings import settings_from
from aoip_gym.agents.storage import BEST, LAST, START, load_agent, save_weights
from aoip_gym.baselines.catalogue import build_policy, summary, usual_policies
from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.engine.policy import Policy
from aoip_gym.evaluation.adapters.wrappers import is_custom
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.evaluation.running import evaluate
from aoip_gym.files.writing import replacing, write_csv
from aoip_gym.model.blocks import block_names
from aoip_gym.network import Network, hides_fading
from aoip_gym.support.checks import InputError
from aoip_gym.support.paths import PathLike, user_path
from aoip_gym.support.progress import reported

_CUSTOM_SLOTS = 50_000  # For each result in a `CustomEnv`, which steps in Python.


@dataclasses.dataclass(frozen=True, eq=False)
class TrainingRun:
    """What `train` returns.

    Attributes:
        agent: The best checkpoint, as a policy for the network that it learned on.
        folder: Where the run is kept. `load_agent` takes it.
        results: The evaluations by name: ``"agent"``, then the baselines.
        log: The learning curve, with a row for each checkpoint.
        track: ``"model-free"`` or ``"model-based"``.
        given: What the method was given, in words.
        untrained: The evaluation of the agent before training. Runs of 0.3.0 and before lack it.
    """

    agent: Agent = dataclasses.field(repr=False)
    folder: Path
    results: dict[str, Evaluation] = dataclasses.field(repr=False)
    log: Log = dataclasses.field(repr=False)
    track: str = "model-based"
    given: str = ""
    untrained: Evaluation | None = dataclasses.field(default=None, repr=False)

    def __str__(self) -> str:
        lines = [f"{name}: {result}" for name, result in self.results.items()]
        if self.untrained is not None:
            lines.insert(1, f"untrained: {self.untrained}")
        lines.append(f"The training was {self.track}: it was given {self.given}.")
        return "\n".join(lines)


def train(
    network: NetworkLike | gymnasium.Env[Any, Any] | None = None,
    *,
    out: PathLike | None = None,
    resume: PathLike | None = None,
    tensorboard: bool = False,
    on_progress: OnProgress | None = None,
    **settings: Any,
) -> TrainingRun:
    """Train an agent as ``aoip train`` does, and compare it with the baselines.

    Args:
        network: A network, a scenario's name or a file's path; by default ``"mixed-4"``. With
            ``model_free=True`` it may be a `CustomEnv`, which is copied and left as it is.
        out: The run's folder, new or empty. By default a new one under ``runs/``.
        resume: A run folder to go on with, from its last checkpoint. It brings its own network
            and settings; only a `CustomEnv` must be given again.
        tensorboard: Also log to the folder's ``tensorboard/``.
        on_progress: Called after each update with the steps taken and the steps in all.
        **settings: Those that ``aoip train --help`` lists, such as ``model_free=True``,
            ``algorithm="dqn"``, ``steps=100_000``, ``seed=1`` or ``learning_rate=0.003``.

    Returns:
        The run, with its ``agent``, its ``folder``, the ``results`` by name, and the ``log``.
    """
    from aoip_gym.drawing.plots import plot_learning_curve

    custom = copy.deepcopy(network) if isinstance(network, gymnasium.Env) else None
    if custom is not None and not is_custom(custom):
        raise InputError("of environments, train takes only a CustomEnv; give this one's network")
    if resume is None:
        run = _new_run(network, custom, out, settings)
    elif (network is not None and custom is None) or out is not None or settings:
        raise InputError("resume takes the network and settings from the run; leave them out")
    else:
        run = RunFolder.open(user_path("resume", resume), custom)
    with run.held(new=resume is None):
        with reported(f"Training in {run.path}") as move:
            log = train_in(run, tensorboard, on_progress or move)
        agent = load_agent(run.path, run.network)
        results = {"agent": _result_of(agent, run)} | _baselines(run)
        untrained = None
        if (run.path / START).exists():
            with warnings.catch_warnings(action="ignore"):  # That it starves a node is no news.
                untrained = _result_of(load_agent(run.path / START, run.network), run)
        given = run.settings.given(run.network)
        finished = TrainingRun(agent, run.path, results, log, run.settings.track, given, untrained)
        _write_results(finished)
        plot_learning_curve(run.path / CURVE, log, results)
    if untrained is not None and not is_clearly_better(
        row_of(results["agent"], run.custom), row_of(untrained, run.custom)
    ):
        warnings.warn(
            "no checkpoint clearly beat the untrained start, so this result owes nothing to "
            "training; the start may be hard to beat, or the run too short",
            stacklevel=2,
        )
    return finished


def _new_run(source: Any, custom: Any, out: PathLike | None, given: dict[str, Any]) -> RunFolder:
    settings = settings_from(given)
    if custom is None:
        source = DEFAULT_NETWORK if source is None else source
        title = "network" if isinstance(source, Network) else str(source)
        network = load_network(source)
    elif settings.model_free:
        title = type(custom.unwrapped).__name__
        network = custom.unwrapped.network
    else:
        raise InputError("no solver knows a CustomEnv's physics, so it needs model_free=True")
    if hides_fading(network) and not settings.model_free and settings.reward is None:
        warnings.warn(
            'unknown fading has no regret, so training learns from reward="aoip"',
            stacklevel=3,
        )
    folder = new_folder(title, settings) if out is None else user_path("out", out)
    return RunFolder(folder, network, settings, custom)


def _learner(run: RunFolder, tensorboard: bool) -> ModelBasedLearner | ModelFreeLearner:
    folder = run.path / "tensorboard"
    events = folder if tensorboard or folder.exists() else None
    if not run.settings.model_free:
        return ModelBasedLearner(run.network, run.settings, events)
    settled = run.settings.settled(run.network)
    envs = model_free_envs(run.network, run.custom, settled)
    return ModelFreeLearner(envs, block_names(run.network), settled, run.settings.seed, events)


def train_in(
    run: RunFolder, tensorboard: bool = False, on_progress: OnProgress | None = None
) -> Log:
    """Train in a folder that we hold, from its last checkpoint if it has one. Return the log."""
    folder = run.path
    learner = _learner(run, tensorboard)
    run.begin()  # Only now, so that settings which build no learner leave no run.
    if run.checkpoint.exists():
        learner.restore(run.checkpoint)
    log = run.read_log(learner.steps_taken)
    began = time.monotonic() - (log[-1]["seconds"] if log else 0)

    def checkpoint() -> None:
        weights = learner.weights()
        scores = score(weights, run.network, run.custom)
        row = {"steps": learner.steps_taken, "seconds": round(time.monotonic() - began, 1)}
        log.append(row | {name: float(value) for name, value in scores.items()})
        if run.custom is None:
            learner.record("eval/ratio", scores["ratio"])
        else:
            learner.record("eval/cost", scores["average_penalty"])
        if latest_is_best(log):
            save_weights(weights, folder / BEST)
        save_weights(weights, folder / LAST)
        write_csv(folder / LOG, log)
        with replacing(run.checkpoint) as partial:  # Last, since a resumed run goes by it.
            learner.save(partial)

    if not log:
        start = learner.weights()
        save_weights(start, folder / START)
        if start.architecture == "senders":
            checkpoint()  # It starts as a good rule, and the best agent must not be worse.
    learner.learn(checkpoint, on_progress)
    if all(row.get("unmet") for row in log):
        raise InputError(
            f"no checkpoint met every minimum throughput, so {folder} has only {LAST} and no best "
            "agent; train for more steps"
        )
    return log


def _result_of(policy: Policy, run: RunFolder) -> Evaluation:
    if run.custom is None:
        return evaluate(policy, run.network)
    return evaluate(policy, run.custom, slots=_CUSTOM_SLOTS)


def _baselines(run: RunFolder) -> dict[str, Evaluation]:
    """The usual baselines' results. One that refuses the network must not cost the run its end."""
    results = {}
    for name in usual_policies(run.network):
        try:
            results[name] = _result_of(build_policy(name, run.network), run)
        except InputError as error:
            warnings.warn(f"{name} is left out: {error}", stacklevel=3)
    return results


def _write_results(run: TrainingRun) -> None:
    rows = [{"policy": name} | summary(each) for name, each in run.results.items()]
    method = {"track": run.track, "given": run.given}
    rows[0] |= method
    if run.untrained is not None:
        rows.append({"policy": "untrained"} | summary(run.untrained) | method)
    write_csv(run.folder / RESULTS, rows)
