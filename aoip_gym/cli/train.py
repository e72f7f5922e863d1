"""`aoip train`."""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from aoip_gym.agents.run_folder import RUN, RunFolder
from aoip_gym.agents.settings import Settings
from aoip_gym.cli import output
from aoip_gym.cli.options import NO_NETWORK, Json, NetworkOptions
from aoip_gym.files.writing import unused_folder
from aoip_gym.support.checks import InputError, require_extra

_DEFAULT_NETWORK = "mixed-4"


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
    if resume is None:
        settings, title = settings or Settings(), options.title(_DEFAULT_NETWORK)
        name = f"{Path(title).stem}-{settings.algorithm}-seed{settings.seed}"
        folder = out or unused_folder(Path("runs", name))
        run = RunFolder(folder, options.resolve(_DEFAULT_NETWORK), settings)
    elif options != NO_NETWORK or settings or out:
        raise InputError("--resume takes the network and settings from the run; leave them out")
    else:
        run, title = RunFolder.open(resume), f"the network in {resume}"
    require_extra("train", "training")
    from aoip_gym.agents.training import train

    try:
        with output.progress_bar() as bar:
            task = bar.add_task(f"Training in {run.path}", total=None)
            results = train(
                run,
                resume=resume is not None,
                tensorboard=tensorboard,
                on_progress=lambda done, total: bar.update(task, completed=done, total=total),
            )
    except KeyboardInterrupt:
        if not (run.path / RUN).exists():
            raise
        raise KeyboardInterrupt(
            f"go on with: aoip train --resume {shlex.quote(str(run.path))}"
        ) from None
    output.print_comparison(title, run.network, results, json, run=str(run.path))
    if not json:
        output.say(f"The agent, its log and its learning curve are in {run.path}")
