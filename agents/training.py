"""One training run, from its settings to its table of results."""

import json
import pickle
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from aoip_gym.agents.agent import Weights
from aoip_gym.agents.learning import build_model, learn, weights_of
from aoip_gym.agents.run_folder import LOG, MODEL, RESULTS, RunFolder
from aoip_gym.agents.selection import latest_is_best, score
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import BEST, LAST, load_agent, save_weights
from aoip_gym.baselines.catalogue import build_policy, summary, usual_policies
from aoip_gym.drawing.plots import plot_learning_curve
from aoip_gym.evaluation import Evaluation, evaluate
from aoip_gym.files.writing import replacing, write_csv
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError


def train(
    run: RunFolder, *, resume: bool, tensorboard: bool, on_progress: Callable[[int, int], None]
) -> dict[str, Evaluation]:
    """Train in a run folder, and return the best agent's results beside the baselines'."""
    network, settings, folder = run.network, run.settings, run.path
    events = folder / "tensorboard"
    model = build_model(network, settings, events if tensorboard or events.exists() else None)
    if not resume:
        run.create()
    elif (folder / MODEL).exists():
        _restore(model, folder / MODEL)
    for leftover in folder.glob(".partial-*"):
        leftover.unlink()
    log = run.read_log(model.num_timesteps)
    began = time.monotonic() - (log[-1]["seconds"] if log else 0)

    def checkpoint() -> None:
        weights = weights_of(model)
        row = score(weights, network)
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

    learn(model, settings.total_steps(network), settings.checkpoints, checkpoint, on_progress)

    results = {"agent": evaluate(load_agent(folder, network), network)}
    results |= {
        name: evaluate(build_policy(name, network), network) for name in usual_policies(network)
    }
    write_csv(
        folder / RESULTS, [{"policy": name} | summary(each) for name, each in results.items()]
    )
    plot_learning_curve(folder / "curve.png", log, results)
    return results


def _restore(model: BaseAlgorithm, path: Path) -> None:
    """Load the weights, the optimiser and the step count, and none of the zip's pickled objects."""
    try:
        with zipfile.ZipFile(path) as archive:
            model.num_timesteps = int(json.loads(archive.read("data"))["num_timesteps"])
        model.set_parameters(str(path), device="cpu")
    except (
        zipfile.BadZipFile,
        pickle.UnpicklingError,
        KeyError,
        RuntimeError,
        ValueError,
    ) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path} is damaged, or is not this run's: {cause}") from None


def train_in_memory(network: Network, settings: Settings) -> Weights:
    """The best agent that `train` would save, with no files."""
    model = build_model(network, settings)
    log: list[dict[str, Any]] = []
    best = weights_of(model)

    def checkpoint() -> None:
        nonlocal best
        log.append(score(weights_of(model), network))
        best = weights_of(model) if latest_is_best(log) else best

    learn(model, settings.total_steps(network), settings.checkpoints, checkpoint)
    return best
