"""One cell of a sweep's grid. A job carries all that it needs, so workers share no disk."""

import dataclasses
import functools
import hashlib
import json
import pickle
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import Any

from aoip_gym import __version__
from aoip_gym.agents.agent import Agent
from aoip_gym.agents.run_folder import LOG, MODEL, Log, RunFolder
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import checksum, find_weights, to_bytes
from aoip_gym.agents.weights import Weights
from aoip_gym.baselines.catalogue import build_policy, summary
from aoip_gym.engine.policy import Policy
from aoip_gym.evaluation.running import evaluate
from aoip_gym.experiments.own_policies import build_own, describe_error
from aoip_gym.experiments.varying import Point, place
from aoip_gym.network import Network, fields_of
from aoip_gym.support.checks import InputError, require_extra
from aoip_gym.support.progress import unheard

# A job uses global generators and warning filters, so the threads of a Dask worker take turns.
_TURN = threading.Lock()


@dataclasses.dataclass(frozen=True)
class OwnPolicy:
    """A user's policy: the digest of its code, and its pickle, which each job loads afresh."""

    digest: str
    packed: bytes


Method = str | Settings | Weights | OwnPolicy
"""A baseline's name, how to train an agent, a trained one, or a user's policy."""


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A network, a method and a seed. The other fields only place its row in the table."""

    network_label: str
    method_label: str
    network: Network
    method: Method
    seed: int
    slots: int
    point: Point = dataclasses.field(default_factory=dict)
    in_suite: bool = False

    @property
    def place(self) -> str:
        """The network's label, with the values of the varied fields."""
        return place(self.network_label, self.point)

    def __str__(self) -> str:
        return f"{self.place}, {self.method_label}, seed {self.seed}"

    def inputs(self) -> dict[str, Any]:
        """All that decides the result, as JSON."""
        method: Any = self.method
        if isinstance(method, Settings):
            method = dataclasses.replace(method, seed=self.seed).to_stored(self.network)
        elif isinstance(method, Weights):
            method = {"sha256": checksum(method)}
        elif isinstance(method, OwnPolicy):
            method = {"code": method.digest}
        return {
            "network": fields_of(self.network),
            "method": method,
            "seed": self.seed,
            "slots": self.slots,
        }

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
    outcome, method = Outcome(), job.method
    if isinstance(method, Settings):
        with tempfile.TemporaryDirectory() as temporary:
            settings = dataclasses.replace(method, seed=job.seed)
            method, outcome.curve = _train(
                RunFolder(folder or Path(temporary), job.network, settings)
            )
        outcome.agent = to_bytes(method)
    began = time.monotonic() - (outcome.curve[-1]["seconds"] if outcome.curve else 0)
    if isinstance(method, str):
        policy = build_policy(method, job.network, job.seed)
    elif isinstance(method, Weights):
        policy = Agent(method, job.network)
    else:
        policy = build_own(job.method_label, pickle.loads(method.packed), job.network, job.seed)
    for note in policy.notes if isinstance(policy, Policy) else ():
        warnings.warn(f"it {note}", stacklevel=1)
    result = evaluate(policy, job.network, slots=job.slots, seed=job.seed)
    seconds = round(time.monotonic() - began, 2)
    outcome.result = summary(result) | {"seconds": seconds, "version": __version__}
    return outcome


def _train(run: RunFolder) -> tuple[Weights, Log]:
    require_extra("train", "training")
    from aoip_gym.agents.training import train_in

    with run.held(new=False):
        checkpoint = [each for each in (run.path / MODEL, run.path / LOG) if each.exists()]
        try:
            log = train_in(run)
        except InputError as error:
            if not checkpoint:
                raise
            warnings.warn(f"its training starts over: {error}", stacklevel=1)
            for path in checkpoint:
                path.unlink()
            log = train_in(run)
        return find_weights(run.path), log
