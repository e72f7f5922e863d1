"""`aoip train`."""

import dataclasses
import shlex
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from aoip_gym.agents.run_folder import DEFAULT_NETWORK, RUN, new_folder
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import START, load_agent
from aoip_gym.baselines.catalogue import build_policy
from aoip_gym.cli import output, results
from aoip_gym.cli.describing import bounds_of
from aoip_gym.cli.options import NO_NETWORK, Json, NetworkOptions
from aoip_gym.support.checks import InputError, require_extra


def command(
    *,
    options: NetworkOptions = NO_NETWORK,
    settings: Annotated[Settings | None, Parameter(name="*", group="Settings")] = None,
    out: Path | None = None,
    resume: Path | None = None,
    tensorboard: bool = False,
    json: Json = False,
) -> None:
    """Train an agent, by default on mixed-4, and compare it with the baselines.

    Args:
        out: The run's folder. By default a new one under runs/.
        resume: Go on from this run folder's last checkpoint, with its network and settings.
        tensorboard: Also log to the folder's tensorboard/.
    """
    arguments: dict[str, Any]
    if resume is None:
        settings = settings or Settings()
        title = options.title(DEFAULT_NETWORK)
        folder = out or new_folder(options.name(DEFAULT_NETWORK), settings)
        arguments = {"network": options.resolve(DEFAULT_NETWORK), "out": folder}
        arguments |= dataclasses.asdict(settings)
    elif options != NO_NETWORK or settings or out:
        raise InputError("--resume takes the network and settings from the run; leave them out")
    else:
        folder = resume
        title = f"the network in {resume}"
        arguments = {"resume": resume}
    require_extra("train", "training")
    from aoip_gym.agents.training import train

    try:
        run = train(**arguments, tensorboard=tensorboard)
    except KeyboardInterrupt:
        if not (folder / RUN).exists():
            raise
        raise KeyboardInterrupt(
            f"go on with: aoip train --resume {shlex.quote(str(folder))}"
        ) from None
    network = run.agent.network
    bounds = bounds_of(run.agent.network)
    policies = {
        name: run.agent if name == "agent" else build_policy(name, network) for name in run.results
    }
    evaluations = dict(run.results)
    if run.untrained is not None:
        evaluations["untrained"] = run.untrained
        policies["untrained"] = load_agent(folder / START, network)
    if json:
        document = results.document(network, bounds, evaluations, None, policies)
        output.print_json({"run": str(folder), "track": run.track, "given": run.given} | document)
    else:
        results.print_comparison(title, network, bounds, evaluations, policies)
        output.say(f"The training was {run.track}: it was given {run.given}.")
        output.say(f"The agent, its log and its learning curve are in {folder}")
