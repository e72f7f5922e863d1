"""`aoip sweep`."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from aoip_gym.agents.settings import Algorithm
from aoip_gym.agents.storage import SHIPPED
from aoip_gym.baselines.catalogue import PAPERS_POLICIES
from aoip_gym.cli import output
from aoip_gym.cli.options import (
    MANY,
    POLICY_NAMES,
    Json,
    NetworkOptions,
    OnBusy,
    check_policy_names,
)
from aoip_gym.experiments.comparison import LOGGER, compare
from aoip_gym.support.checks import InputError


def command(
    *,
    network: Annotated[list[str], MANY],
    policy: Annotated[
        list[str] | None,
        MANY,
        Parameter(help=f"Any of {POLICY_NAMES}. With no method at all, the paper's three."),
    ] = None,
    algorithm: Annotated[list[Algorithm] | None, MANY] = None,
    agent: Annotated[list[str] | None, MANY] = None,
    seeds: Annotated[tuple[int, ...], MANY] = (0, 1, 2),
    steps: int | None = None,
    slots: int = 1_000_000,
    success_probabilities: Annotated[list[str] | None, MANY] = None,
    on_busy: OnBusy | None = None,
    encoding: str | None = None,
    out: Path = Path("sweep"),
    workers: int | None = None,
    scheduler: str | None = None,
    json: Json = False,
) -> int:
    """Run a grid of networks x methods x seeds. Run it again to go on where it stopped.

    Args:
        network: Scenarios or files.
        algorithm: Algorithms to train, with the settings of `aoip train`.
        agent: Trained agents: 'pretrained', run folders or .safetensors files.
        seeds: Each seeds training, losses, the randomized policy and the planner.
        steps: Slots to train for, in place of the default.
        slots: How many slots to measure, unless a run repeats.
        success_probabilities: Replaces every network's.
        on_busy: Replaces every network's.
        encoding: For files that are neither Unicode nor Windows-1252.
        out: The folder for the results.
        workers: Local processes; by default one per core that we may use.
        scheduler: A Dask scheduler's address, such as tcp://127.0.0.1:8786, in place of those.
    """
    if steps is not None and not algorithm:
        raise InputError("--steps is for training; add --algorithm")
    check_policy_names(policy or [])
    methods: dict[str, Any] = {name: name for name in policy or ()}
    methods |= {name: {"algorithm": name, "steps": steps} for name in algorithm or ()}
    methods |= {name: name if name in SHIPPED else Path(name) for name in agent or ()}
    changes: dict[str, Any] = {"success_probabilities": success_probabilities, "on_busy": on_busy}
    networks = {
        name: NetworkOptions(network=name, encoding=encoding, **changes).resolve()
        for name in network
    }
    try:
        with _showing_the_log():
            table = compare(
                methods or PAPERS_POLICIES,
                networks,
                seeds=seeds,
                slots=slots,
                out=out,
                workers=workers,
                scheduler=scheduler,
            )
    except KeyboardInterrupt:
        raise KeyboardInterrupt("run the same command to go on") from None
    if json:
        output.print_json({"results": table.rows, "means": table.means})
    else:
        output.say(f"{table}\n\nEvery result is in {out / 'results.csv'}")
    if failed := sum(bool(row["error"]) for row in table.rows):
        line = f"{failed} of {len(table.rows)} jobs failed; a rerun tries them again."
        output.say(line, stderr=True)
    return 1 if failed else 0


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A progress bar replaces `sys.stderr`, to keep what is printed above itself.
        print(record.getMessage(), file=sys.stderr)


@contextlib.contextmanager
def _showing_the_log() -> Iterator[None]:
    """Print what `compare` logs. A batch system's file gets a line per job, in place of a bar."""
    handler, level = _Lines(), LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO if sys.stderr.isatty() else logging.DEBUG)
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
