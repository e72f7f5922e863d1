"""One training run, from its settings to its table of results."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aoip_gym.agents.agent import Agent
from aoip_gym.agents.learning import build_model, learn, weights_of
from aoip_gym.agents.restoring import restore
from aoip_gym.agents.run_folder import (
    CURVE,
    DEFAULT_NETWORK,
    LOG,
    MODEL,
    RESULTS,
    Log,
    RunFolder,
    new_folder,
)
from aoip_gym.agents.selection import latest_is_best, score
from aoip_gym.agents.settings import settings_from
from aoip_gym.agents.storage import BEST, LAST, load_agent, save_weights
from aoip_gym.baselines.catalogue import build_policy, summary, usual_policies
from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.evaluation.running import evaluate
from aoip_gym.files.writing import replacing, write_csv
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError
from aoip_gym.support.paths import PathLike, user_path
from aoip_gym.support.progress import reported

OnProgress = Callable[[int, int], None]


@dataclasses.dataclass(frozen=True, eq=False)
class TrainingRun:
    """What `train` returns.

    Attributes:
        agent: The best checkpoint, as a policy for the network that it learned on.
        folder: Where the run is kept. `load_agent` takes it.
        results: The evaluations by name: ``"agent"``, then the baselines.
        log: The learning curve, with one row per checkpoint.
    """

    agent: Agent = dataclasses.field(repr=False)
    folder: Path
    results: dict[str, Evaluation] = dataclasses.field(repr=False)
    log: Log = dataclasses.field(repr=False)

    def __str__(self) -> str:
        return "\n".join(f"{name}: {result}" for name, result in self.results.items())


def train(
    network: NetworkLike | None = None,
    *,
    out: PathLike | None = None,
    resume: PathLike | None = None,
    tensorboard: bool = False,
    on_progress: OnProgress | None = None,
    **settings: Any,
) -> TrainingRun:
    """Train an agent as ``aoip train`` does, and compare it with the baselines.

    Args:
        network: A network, a scenario's name or a file's path; by default ``"mixed-4"``.
        out: The run's folder, new or empty. By default a new one under ``runs/``.
        resume: A run folder to go on with, from its last checkpoint. It brings its own network
            and settings.
        tensorboard: Also log to the folder's ``tensorboard/``.
        on_progress: Called after each update with the steps taken and the steps in all.
        **settings: Those that ``aoip train --help`` lists, such as ``algorithm="dqn"``,
            ``steps=100_000``, ``seed=1`` or ``learning_rate=0.003``.

    Returns:
        The run, with its ``agent``, its ``folder``, the ``results`` by name, and the ``log``.
    """
    from aoip_gym.drawing.plots import plot_learning_curve

    if resume is None:
        source = DEFAULT_NETWORK if network is None else network
        chosen = settings_from(settings)
        title = "network" if isinstance(source, Network) else str(source)
        folder = new_folder(title, chosen) if out is None else user_path("out", out)
        run = RunFolder(folder, load_network(source), chosen)
    elif network is not None or out is not None or settings:
        raise InputError("resume takes the network and settings from the run; leave them out")
    else:
        run = RunFolder.open(user_path("resume", resume))
    with run.held(new=resume is None):
        with reported(f"Training in {run.path}") as move:
            log = train_in(run, tensorboard, on_progress or move)
        agent = load_agent(run.path, run.network)
        results = {"agent": evaluate(agent, run.network)} | _baselines(run.network)
        rows = [{"policy": name} | summary(each) for name, each in results.items()]
        write_csv(run.path / RESULTS, rows)
        plot_learning_curve(run.path / CURVE, log, results)
    return TrainingRun(agent, run.path, results, log)


def train_in(
    run: RunFolder, tensorboard: bool = False, on_progress: OnProgress | None = None
) -> Log:
    """Train in a folder that we hold, from its last checkpoint if it has one. Return the log."""
    network, settings, folder = run.network, run.settings, run.path
    events = folder / "tensorboard"
    model = build_model(network, settings, events if tensorboard or events.exists() else None)
    run.begin()  # Only now, so that settings which build no model leave no run.
    if (folder / MODEL).exists():
        restore(model, folder / MODEL)
    log = run.read_log(model.num_timesteps)
    began = time.monotonic() - (log[-1]["seconds"] if log else 0)

    def checkpoint() -> None:
        weights = weights_of(model)
        row = {name: float(value) for name, value in score(weights, network).items()}
        log.append(
            {"steps": model.num_timesteps, "seconds": round(time.monotonic() - began, 1)} | row
        )
        model.logger.record("eval/ratio", row["ratio"])
        model.logger.dump(model.num_timesteps)
        if latest_is_best(log):
            save_weights(weights, folder / BEST)
        save_weights(weights, folder / LAST)
        write_csv(folder / LOG, log)
        with replacing(folder / MODEL) as partial:  # Last, since a resumed run goes by it.
            model.save(partial)

    if not log and weights_of(model).architecture == "senders":
        checkpoint()  # It starts as a good rule, and the best agent must not be worse than that.
    learn(model, settings.settled(network).steps, settings.checkpoints, checkpoint, on_progress)
    if all(row.get("unmet") for row in log):
        raise InputError(
            f"no checkpoint met every minimum throughput, so {folder} has only {LAST} and no best "
            "agent; train for more steps"
        )
    return log


def _baselines(network: Network) -> dict[str, Evaluation]:
    """The usual baselines' results. One that refuses the network must not cost the run its end."""
    results = {}
    for name in usual_policies(network):
        try:
            results[name] = evaluate(build_policy(name, network), network)
        except InputError as error:
            warnings.warn(f"{name} is left out: {error}", stacklevel=3)
    return results
