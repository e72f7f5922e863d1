"""`aoip sweep`."""

import math
import os
from concurrent.futures import CancelledError, as_completed
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from aoip_gym.agents.settings import Algorithm, Settings
from aoip_gym.agents.storage import find_weights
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
from aoip_gym.experiments.executors import executor
from aoip_gym.experiments.jobs import Job, Method, run_job
from aoip_gym.experiments.store import Store, means_over_seeds
from aoip_gym.files.writing import write_csv
from aoip_gym.support.checks import InputError, require_extra, whole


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
    success_probabilities: Annotated[list[float] | None, MANY] = None,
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
        workers: Local processes; by default one per core.
        scheduler: A Dask scheduler's address, such as tcp://127.0.0.1:8786, in place of those.
    """
    from aoip_gym.drawing.plots import plot_sweep

    if scheduler is not None and workers is not None:
        raise InputError("--workers is for local processes; a cluster brings its own")
    if steps is not None and not algorithm:
        raise InputError("--steps is for training; add --algorithm")
    if algorithm and scheduler is None:
        require_extra("train", "--algorithm")
    workers = whole("workers", (os.cpu_count() or 1) if workers is None else workers, 1, 1024)
    check_policy_names(policy or [])
    methods: dict[str, Method] = {name: name for name in policy or ()}
    methods |= {name: Settings(algorithm=name, steps=steps) for name in algorithm or ()}
    methods |= {name: find_weights(name) for name in agent or ()}
    changes: dict[str, Any] = {"success_probabilities": success_probabilities, "on_busy": on_busy}
    networks = {
        name: NetworkOptions(network=name, encoding=encoding, **changes).resolve()
        for name in network
    }
    jobs = [
        Job(
            title,
            name,
            each,
            method,
            whole("seed", seed, 0, 2**32 - 1),
            whole("slots", slots, 1, 10**12),
        )
        for title, each in networks.items()
        for name, method in (methods or {name: name for name in PAPERS_POLICIES}).items()
        for seed in dict.fromkeys(seeds)
    ]
    store = Store(out)
    try:
        errors = _run(jobs, store, workers, scheduler)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("run the same command to go on") from None
    if earlier := store.set_aside(jobs):
        output.say(f"The tables of another grid were moved to {earlier}", stderr=True)
    rows = [
        {"network": job.network_label, "method": job.method_label, "seed": job.seed}
        | (store.load(job) or {})
        | {"error": errors.get(job.key(), "")}
        for job in jobs
    ]
    means = means_over_seeds(rows)
    write_csv(out / "results.csv", rows)
    if means:
        write_csv(out / "means.csv", means)
        plot_sweep(out / "means.png", means)
    if json:
        output.print_json({"results": rows, "means": means})
    else:
        _print_means(means)
        for row in (row for row in rows if row.get("starved")):
            output.say(
                f"{row['network']}, {row['method']}, seed {row['seed']} starves: {row['starved']}"
            )
        output.say(f"Every result is in {out / 'results.csv'}")
    if errors:
        output.say(
            f"{len(errors)} of {len(jobs)} jobs failed; a rerun tries them again.", stderr=True
        )
    return 1 if errors else 0


def _run(jobs: list[Job], store: Store, workers: int, scheduler: str | None) -> dict[str, str]:
    """Run the jobs that have no result yet. Return the error of each that fails."""
    waiting = {job.key(): job for job in jobs if store.load(job) is None}
    output.say(f"{len(waiting)} jobs to run, {len(jobs) - len(waiting)} done before.", stderr=True)
    errors: dict[str, str] = {}
    if not waiting:
        return errors
    with executor(workers, scheduler) as pool, output.progress_bar() as bar:
        futures = {pool.submit(run_job, job): job for job in waiting.values()}
        task = bar.add_task("Sweeping", total=len(futures))
        for done, future in enumerate(as_completed(futures), 1):
            job = futures.pop(future)
            line = f"{done}/{len(waiting)} {job.network_label}, {job.method_label}, seed {job.seed}"
            try:
                outcome = future.result()
            except Exception as error:
                errors[job.key()] = _cause(error)
                bar.console.print(f"{line} failed: {errors[job.key()]}", soft_wrap=True)
            else:
                store.save(job, outcome)
                if bar.disable:  # A batch system's log gets lines in place of a bar.
                    bar.console.print(line, soft_wrap=True)
            bar.advance(task)
    return errors


def _cause(error: Exception) -> str:
    if isinstance(error, CancelledError):
        return "the connection to the scheduler was lost"
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())


def _print_means(means: list[dict[str, Any]]) -> None:
    rows = [
        (
            *(str(each[column]) for column in ("network", "method", "seeds")),
            output.figure(each["average_aoip"]),
            "" if math.isnan(each["ci95"]) else f"{each['ci95']:.2g}",
            f"{each['ratio']:.4f}",
        )
        for each in means
    ]
    headers = ("network", "method", "seeds", "AWSAoIP", "+/- (95%)", "x bound")
    if rows:
        output.print_table(headers, rows, text_columns=2)
