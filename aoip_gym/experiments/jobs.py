"""One cell of a sweep's grid. A job carries all that it needs, so workers share no disk."""

import dataclasses
import hashlib
import json
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from aoip_gym.agents.agent import Agent, Weights
from aoip_gym.agents.run_folder import RunFolder
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import checksum, find_weights, to_bytes
from aoip_gym.baselines.catalogue import build_policy, summary
from aoip_gym.evaluation import evaluate
from aoip_gym.network import Network, fields_of
from aoip_gym.support.checks import require_extra

Method = str | Settings | Weights
"""A baseline's name, how to train an agent, or a trained one."""

Outcome = tuple[dict[str, Any], bytes | None]
"""A job's row of results, and the file of the agent that it trained."""

# Stable-Baselines3 seeds global generators, so the threads of one Dask worker must take turns.
_TRAINING = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A network, a method and a seed. The two labels are for display only."""

    network_label: str
    method_label: str
    network: Network
    method: Method
    seed: int
    slots: int

    def inputs(self) -> dict[str, Any]:
        """All that decides the result, as JSON."""
        method: Any = self.method
        if isinstance(method, Settings):
            method = dataclasses.replace(method, seed=self.seed).to_stored(self.network)
        elif isinstance(method, Weights):
            method = {"sha256": checksum(method)}
        return {
            "network": fields_of(self.network),
            "method": method,
            "seed": self.seed,
            "slots": self.slots,
        }

    def key(self) -> str:
        """A name that changes whenever the inputs do."""
        return hashlib.sha256(json.dumps(self.inputs(), sort_keys=True).encode()).hexdigest()[:20]


def run_job(job: Job) -> Outcome:
    """Train if need be, and evaluate."""
    began, method, trained = time.monotonic(), job.method, None
    if isinstance(method, Settings):
        require_extra("train", "training")
        from aoip_gym.agents.training import train_in

        with _TRAINING, tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            train_in(
                RunFolder(Path(folder), job.network, dataclasses.replace(method, seed=job.seed))
            )
            method = find_weights(folder)
        trained = to_bytes(method)
    if isinstance(method, str):
        policy = build_policy(method, job.network, job.seed)
    else:
        policy = Agent(method, job.network)
    result = evaluate(policy, job.network, slots=job.slots, seed=job.seed)
    return summary(result) | {"seconds": round(time.monotonic() - began, 2)}, trained
