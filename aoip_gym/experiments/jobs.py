"""One cell of a sweep's grid. A job carries all that it needs, so workers share no disk."""

import dataclasses
import functools
import hashlib
import json
import math
import pickle
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from aoip_gym import __version__
from aoip_gym.access.parallel import parallel_env
from aoip_gym.access.policy import AccessPolicy
from aoip_gym.agents.agent import Agent
from aoip_gym.agents.run_folder import LOG, RESULTS, RUN, Log, RunFolder
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import SHIPPED, START, find_weights, to_bytes
from aoip_gym.agents.weights import Weights, checksum
from aoip_gym.baselines.catalogue import build_policy, summary
from aoip_gym.engine.policy import Policy
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.environments import is_parallel
from aoip_gym.evaluation.running import evaluate
from aoip_gym.experiments.fingerprints import Packed
from aoip_gym.experiments.own_policies import build_own, describe_error
from aoip_gym.experiments.problems import Problem
from aoip_gym.experiments.tracks import CENTRAL, help_of
from aoip_gym.network import Network, fields_of
from aoip_gym.support.checks import InputError, require_extra
from aoip_gym.support.paths import PathLike, user_path
from aoip_gym.support.progress import unheard

# A job uses global generators and warning filters, so the threads of a Dask worker take turns.
_TURN = threading.Lock()


class Trained(NamedTuple):
    """An agent, and what its run folder tells of its training, if it has one.

    Attributes:
        columns: Its steps, its track and what it was given.
        start: Its weights before training. A run that an earlier release began has none.
    """

    weights: Weights
    columns: dict[str, Any]
    start: Weights | None


def trained_from(source: PathLike) -> Trained:
    """The agent that `load_agent` would find there."""
    folder = user_path("source", source)
    is_finished_run = (folder / RUN).is_file() and (folder / RESULTS).is_file()
    if is_finished_run and source not in SHIPPED:  # A folder may have a shipped agent's name.
        return _trained_in(RunFolder.read(folder)[0])
    return Trained(find_weights(source), {}, None)


def _trained_in(run: RunFolder) -> Trained:
    settings = run.settings
    steps = settings.settled(run.network).steps
    columns = {"steps": steps, "track": settings.track, "given": settings.given(run.network)}
    start = find_weights(run.path / START) if (run.path / START).exists() else None
    return Trained(find_weights(run.path), columns, start)


Method = str | Settings | Trained | Packed
"""A baseline's name, how to train an agent, a trained one, or a user's policy."""


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A problem, a method and a seed. `observation` is what a user's own model takes."""

    problem: Problem
    method_label: str
    method: Method
    seed: int
    slots: int
    observation: str | None = None

    @property
    def network(self) -> Network:
        """What the policy is built for."""
        return self.problem.network

    def __str__(self) -> str:
        return f"{self.problem.place}, {self.method_label}, seed {self.seed}"

    def inputs(self) -> dict[str, Any]:
        """All that decides the result, as JSON. What is unused is left out, so old keys stay."""
        method: Any = self.method
        if isinstance(method, Settings):
            method = dataclasses.replace(method, seed=self.seed).to_stored(self.network)
        elif isinstance(method, Trained):
            method = {"sha256": checksum(method.weights)}
        elif isinstance(method, Packed):
            method = {"code": method.digest}
            if self.observation:
                method["observation"] = self.observation
        inputs = {
            "network": fields_of(self.network),
            "method": method,
            "seed": self.seed,
            "slots": self.slots,
        }
        if self.problem.environment:
            inputs["environment"] = self.problem.environment.digest
        elif self.problem.is_access_task:
            inputs["environment"] = "random access"
        return inputs

    @functools.cached_property
    def key(self) -> str:
        """A name that changes whenever the inputs do."""
        return hashlib.sha256(json.dumps(self.inputs(), sort_keys=True).encode()).hexdigest()[:20]


@dataclasses.dataclass
class Outcome:
    """A job's row of results or its error, and the agent and curve of one that trained."""

    result: dict[str, Any] = dataclasses.field(default_factory=dict)
    error: str = ""
    warnings: list[str] = dataclasses.field(default_factory=list)
    agent: bytes | None = None
    curve: Log = dataclasses.field(default_factory=list)


def run_job(job: Job, folder: Path | None) -> Outcome:
    """Train if need be, and evaluate. Training keeps its checkpoints in `folder`, if given."""
    with _TURN, unheard(), warnings.catch_warnings(record=True) as caught:
        try:
            outcome = _measure(job, folder)
        except (Exception, SystemExit) as error:  # As text: a user's class may not unpickle.
            outcome = Outcome(error=describe_error(error))
    outcome.warnings = [str(each.message) for each in caught]
    return outcome


def _measure(job: Job, folder: Path | None) -> Outcome:
    began = time.monotonic()
    if isinstance(job.method, Settings):
        settings = dataclasses.replace(job.method, seed=job.seed)
        with tempfile.TemporaryDirectory() as temporary:
            run = RunFolder(
                folder or Path(temporary), job.network, settings, job.problem.unpacked()
            )
            curve = _train(run)
            began = time.monotonic() - curve[-1]["seconds"]  # With those before an interruption.
            trained = _trained_in(run)
        outcome = Outcome(_agents_row(job, trained), agent=to_bytes(trained.weights), curve=curve)
    elif isinstance(job.method, Trained):
        outcome = Outcome(_agents_row(job, job.method))
    else:
        outcome = Outcome(_row(job, _policy(job, job.method)))
    outcome.result |= {"seconds": round(time.monotonic() - began, 2), "version": __version__}
    return outcome


def _policy(job: Job, method: str | Packed) -> Any:
    if isinstance(method, str):
        return build_policy(method, job.network, job.seed)
    return build_own(job.method_label, pickle.loads(method.content), job.network, job.seed)


def _is_ours(policy: Any) -> bool:
    return isinstance(policy, Policy | AccessPolicy)


def _row(job: Job, policy: Any) -> dict[str, Any]:
    """A policy's figures, and the help that it had."""
    if _is_ours(policy):
        for note in policy.notes:
            warnings.warn(f"it {note}", stacklevel=1)
    played = _played(job.problem, policy)
    observation = _observation(job, policy, played)
    result = evaluate(policy, played, slots=job.slots, seed=job.seed, observation=observation)
    row = summary(result) | help_of(policy)._asdict()
    if job.problem.is_access_task and isinstance(policy, Policy):
        row |= CENTRAL._asdict()
    return row | {"hand_over": result.hand_over or ""}


def _observation(job: Job, policy: Any, played: Any) -> str | None:
    """The job's, unless this policy has its own. Random access has only the default one."""
    if _is_ours(policy) or (isinstance(policy, Wrapped) and policy.observation):
        return None
    if job.observation == "default" and is_parallel(played):
        return None
    return job.observation


def _played(problem: Problem, policy: Any) -> Any:
    """What `evaluate` plays. On a task of random access, our central rules keep their scheduler."""
    if problem.environment:
        return problem.unpacked()
    if problem.is_access_task and not _is_ours(policy):
        return parallel_env(problem.network)
    return problem.network


def _agents_row(job: Job, trained: Trained) -> dict[str, Any]:
    """An agent's figures, what its training was given, and its start's cost on the same seed."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "on this network the agent")  # Its notes say the same.
        agent = Agent(trained.weights, job.network)
    row = _row(job, agent) | trained.columns
    if job.problem.is_access_task:
        row |= CENTRAL._asdict()
    if trained.start is not None:
        start = Agent(trained.start, job.network)
        with warnings.catch_warnings(action="ignore"):
            result = evaluate(start, _played(job.problem, start), slots=job.slots, seed=job.seed)
        row["untrained"] = math.inf if result.unmet else result.average_penalty
    return row


def _train(run: RunFolder) -> Log:
    require_extra("train", "training")
    from aoip_gym.agents.training import train_in

    with run.held(new=False):
        checkpoint = [each for each in (run.checkpoint, run.path / LOG) if each.exists()]
        try:
            return train_in(run)
        except InputError as error:
            if not checkpoint:
                raise
            warnings.warn(f"its training starts over: {error}", stacklevel=1)
            for path in checkpoint:
                path.unlink()
            return train_in(run)
