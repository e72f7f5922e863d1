"""Running a grid of networks, policies and seeds, from wherever it last stopped."""

import contextlib
import logging
import queue
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from typing import Any

from aoip_gym.agents.settings import Settings
from aoip_gym.experiments.executors import executor
from aoip_gym.experiments.grid import jobs_for
from aoip_gym.experiments.jobs import Job, Outcome, run_job
from aoip_gym.experiments.store import FILE_COLUMNS, Store
from aoip_gym.experiments.table import Table
from aoip_gym.network import is_on
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.checks import InputError, require_extra, whole
from aoip_gym.support.cores import usable_cores
from aoip_gym.support.paths import PathLike, user_path
from aoip_gym.support.progress import Task, advance_by, working

LOGGER = logging.getLogger("aoip_gym.experiments")


def compare(
    policies: Mapping[str, Any] | Iterable[Any] | Callable[..., Any],
    networks: Mapping[str, NetworkLike] | Iterable[NetworkLike] | NetworkLike,
    *,
    seeds: Iterable[int] = (0, 1, 2),
    slots: int = 1_000_000,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Table:
    """Evaluate every policy on every network with every seed, as ``aoip sweep`` does.

    Jobs run in other processes. One that fails does not stop the rest: its row has the error.

    Args:
        policies: A dictionary by label, or a list. Each is one of these:

            - a function or class that takes the network, and ``seed`` if it has such an
              argument, and returns a policy;
            - a function ``score(node)`` for an `IndexPolicy`, or a function of ``observation``;
            - a built policy or model, or ``"module:name"`` for any of the above;
            - a baseline's name, such as ``"max-weight"``;
            - ``"pretrained"``, or the path of a run folder or an agent's file;
            - an algorithm to train, such as ``"ppo"``, or a dictionary of `train`'s settings.
        networks: Networks, scenarios' names or files' paths, in a list or a dictionary by label.
        seeds: Each seeds the network's randomness, training, and the policy.
        slots: How many slots to measure, unless a run repeats.
        out: A folder that keeps the results, the tables and the trained agents. A later call
            with it runs only what is missing or has changed, be that the code of a policy.
            Without it nothing is kept.
        workers: How many local processes to use; by default one per core.
        scheduler: A Dask scheduler's address, in place of local processes.
        on_progress: Called with the jobs that have ended and the jobs to run.

    Returns:
        A table that prints. It has ``rows`` with one dictionary per network, policy and seed,
        their ``means`` over the seeds, and ``plot()``.
    """
    if scheduler is not None and workers is not None:
        raise InputError("workers is for local processes; a cluster brings its own")
    workers = whole("workers", min(usable_cores(), 1024) if workers is None else workers, 1, 1024)
    jobs = jobs_for(policies, networks, seeds, slots)
    if scheduler is None and any(isinstance(job.method, Settings) for job in jobs):
        require_extra("train", "training")
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        store = stack.enter_context(Store.opened(user_path("out", folder)))
        errors = _run(jobs, store, workers, scheduler, on_progress or (lambda *_: None))
        left_out = FILE_COLUMNS if out is None else ()
        # A column that only some rows had would hold NaN in a data frame, and that counts as true.
        required = any(is_on(job.network, "min_throughputs") for job in jobs)
        table = Table(
            [
                {"network": job.network_label, "method": job.method_label, "seed": job.seed}
                | {
                    name: each
                    for name, each in _result(store, job, required).items()
                    if name not in left_out
                }
                | {"error": errors.get(job.key, "")}
                for job in jobs
            ]
        )
        if out is not None:
            if earlier := store.set_aside(jobs):
                LOGGER.info("The tables of another grid were moved to %s", earlier)
            store.write_tables(jobs, table)
    return table


def _result(store: Store, job: Job, with_unmet: bool) -> dict[str, Any]:
    result = store.load(job) or {}
    return result | {"unmet": result.get("unmet", "")} if with_unmet else result


def _run(
    jobs: list[Job],
    store: Store,
    workers: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> dict[str, str]:
    """Run the jobs that have no result yet. Return the error of each that fails, by its key."""
    missing = [job for job in jobs if store.load(job) is None]
    waiting = {job.key: job for job in missing}
    LOGGER.info("%d jobs to run, %d done before.", len(waiting), len(jobs) - len(missing))
    errors: dict[str, str] = {}
    if not waiting:
        return errors
    on_progress(0, len(waiting))
    said: set[str] = set()
    with executor(workers, scheduler) as pool, working("Comparing", len(waiting), "jobs") as task:
        futures = {
            pool.submit(run_job, job, None if scheduler else store.checkpoints(job)): job
            for job in waiting.values()
        }
        report = _reporter(task, futures, store)
        for done, future in enumerate(_as_they_end(futures, report), 1):
            job, outcome = futures.pop(future), _outcome(future)
            if outcome.error:
                errors[job.key] = outcome.error
                LOGGER.warning("%d/%d %s failed: %s", done, len(waiting), job, outcome.error)
            else:
                store.save(job, outcome)
                LOGGER.debug("%d/%d %s", done, len(waiting), job)
            for text in outcome.warnings:
                # A network raises the slots of all its policies alike.
                about = (
                    job.network_label if text.startswith("slots is raised") else job.method_label
                )
                if (message := f"{about}: {text}") not in said:
                    said.add(message)
                    warnings.warn(message, stacklevel=3)
            on_progress(done, len(waiting))
    return errors


def _reporter(
    task: Task, futures: Mapping[Future[Outcome], Job], store: Store
) -> Callable[[], None]:
    """A function that reports how far training is, going by the local jobs' checkpoints."""
    jobs = [
        (future, job, job.method.settled(job.network).steps)
        for future, job in futures.items()
        if isinstance(job.method, Settings)
    ]
    training = Task("Training", sum(steps for _, _, steps in jobs), parent=task)

    def report() -> None:
        done = sum(steps for future, _, steps in jobs if future.done())
        done += sum(store.steps_trained(job) for future, job, _ in jobs if future.running())
        (training if jobs else task).advance_by(max(done - training.done, 0))

    return report


def _as_they_end(
    futures: Collection[Future[Outcome]], meanwhile: Callable[[], None]
) -> Iterator[Future[Outcome]]:
    """The futures as they end, with a call of `meanwhile` now and then while none does."""
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    for each in futures:
        each.add_done_callback(ended.put)
    left = len(futures)
    while left:
        try:
            future = ended.get(timeout=0.5)
        except queue.Empty:
            meanwhile()
            continue
        left -= 1
        advance_by(1)
        yield future


def _outcome(future: Future[Outcome]) -> Outcome:
    """A job reports its own errors. Those that arrive here are its worker's or its cluster's."""
    try:
        return future.result()
    except CancelledError:
        return Outcome(error="the connection to the scheduler was lost")
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {' '.join(str(error).split())}")
