"""Running a grid of networks, policies and seeds, from wherever it last stopped."""

import contextlib
import logging
import queue
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from typing import Any

from aoip_gym import __version__
from aoip_gym.agents.settings import Settings
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.evaluation.references import Reference, best_bound, gap, objective, reference_of
from aoip_gym.experiments.executors import executor
from aoip_gym.experiments.grid import jobs_for
from aoip_gym.experiments.jobs import Job, Outcome, run_job
from aoip_gym.experiments.store import FILE_COLUMNS, Store, open_store
from aoip_gym.experiments.table import Table
from aoip_gym.network import Network, is_on
from aoip_gym.support.checks import InputError, require_extra, whole
from aoip_gym.support.cores import usable_cores
from aoip_gym.support.paths import PathLike, user_path
from aoip_gym.support.progress import Task, advance_by, working

LOGGER = logging.getLogger("aoip_gym.experiments")

_MAX_NAMED = 10


def compare(
    policies: Mapping[str, Any] | Iterable[Any] | Callable[..., Any],
    networks: Mapping[str, NetworkLike] | Iterable[NetworkLike] | NetworkLike,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: Iterable[int] = (0, 1, 2),
    slots: int = 1_000_000,
    out: PathLike | None = None,
    redo: bool = False,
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
            ``"suite"`` stands for all the tasks of the benchmark suite.
        vary: Fields of `Network` with the values to try, such as
            ``{"success_probabilities": [0.3, 0.6, 0.9]}``. Each value goes to every node, unless
            it is a list with an entry for each. ``"nodes"`` varies the size, by repeating the
            network's nodes in order. With several fields, every combination runs.
        seeds: Each seeds the network's randomness, training, and the policy.
        slots: How many slots to measure, unless a run repeats.
        out: A folder that keeps the results, the tables and the trained agents. A later call
            with it runs only what is missing or has changed, be that the code of a policy.
            Without it nothing is kept.
        redo: Run again the results in `out` that another version of aoip-gym made. The old
            ones move to a folder inside it.
        workers: How many local processes to use; by default one per core.
        scheduler: A Dask scheduler's address, in place of local processes.
        on_progress: Called with the jobs that have ended and the jobs to run.

    Returns:
        A table that prints. It has ``rows`` with one dictionary per network, policy and seed,
        their ``means`` over the seeds, the suite's ``summary``, and ``plot()``.
    """
    if scheduler is not None and workers is not None:
        raise InputError("workers is for local processes; a cluster brings its own")
    workers = whole("workers", min(usable_cores(), 1024) if workers is None else workers, 1, 1024)
    jobs = jobs_for(policies, networks, seeds, slots, vary)
    if scheduler is None and any(isinstance(job.method, Settings) for job in jobs):
        require_extra("train", "training")
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        store = stack.enter_context(open_store(user_path("out", folder)))
        outcomes = _done_before(jobs, store, redo)
        _run(jobs, outcomes, store, workers, scheduler, on_progress or (lambda *_: None))
        table = _table(jobs, outcomes, FILE_COLUMNS if out is None else ())
        if out is not None:
            if earlier := store.set_aside(jobs):
                LOGGER.info("The tables of another grid were moved to %s", earlier)
            store.write_tables(jobs, table)
    return table


def _done_before(jobs: list[Job], store: Store, redo: bool) -> dict[str, Outcome]:
    """The stored outcomes by key. Those of another version are named, or else run again."""
    outcomes = {job.key: outcome for job in jobs if (outcome := store.load(job))}
    versions = {job: outcomes[job.key].result["version"] for job in jobs if job.key in outcomes}
    stale = [job for job, version in versions.items() if version != __version__]
    if stale and redo:
        LOGGER.info("The results of other versions were moved to %s", store.retire(stale))
        return {job.key: outcomes[job.key] for job in versions if versions[job] == __version__}
    if stale:
        names = [*dict.fromkeys(f"  {j.place}, {j.method_label}: {versions[j]}" for j in stale)]
        LOGGER.warning(
            "This is aoip-gym %s, and another version made %d of these rows, so their figures "
            "may be out of date. The column `version` marks them.\n%s\n"
            "To run them again, add --redo, or redo=True in Python.",
            __version__,
            len(stale),
            "\n".join(names[:_MAX_NAMED] + ["  ..."] * (len(names) > _MAX_NAMED)),
        )
    return outcomes


def _references(jobs: list[Job]) -> dict[Network, Reference]:
    """Varied networks all take their bound, so that the line of references is of one kind."""
    networks = dict.fromkeys(job.network for job in jobs)
    find = best_bound if jobs[0].point else reference_of
    references = {}
    with working("Finding the bounds", len(networks), "networks"):
        for network in networks:
            references[network] = find(network)
            advance_by(1)
    return references


def _table(jobs: list[Job], outcomes: dict[str, Outcome], left_out: Collection[str]) -> Table:
    # A column that only some rows had would hold NaN in a data frame, and that counts as true.
    required = any(is_on(job.network, "min_throughputs") for job in jobs)
    references = _references(jobs)
    rows = []
    for job in jobs:
        outcome = outcomes[job.key]
        row = {"network": job.network_label, **job.point}
        row |= {"method": job.method_label, "seed": job.seed}
        row |= {name: x for name, x in outcome.result.items() if name not in left_out}
        if required:
            row.setdefault("unmet", "")
        row["reference"], row["reference_kind"] = references[job.network]
        if not outcome.error:
            row["average_penalty"] = objective(row)
            row["gap"] = gap(objective(row), row["reference"])
        rows.append(row | {"error": outcome.error})
    tasks = dict.fromkeys(job.network_label for job in jobs if job.in_suite)
    return Table(rows, tuple(jobs[0].point), tuple(tasks))


def _run(
    jobs: list[Job],
    outcomes: dict[str, Outcome],
    store: Store,
    workers: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> None:
    """Run the jobs that have no outcome yet, and add theirs."""
    waiting = {job.key: job for job in jobs if job.key not in outcomes}
    before = [job for job in jobs if job.key in outcomes]
    LOGGER.info("%d jobs to run, %d done before.", len(waiting), len(before))
    said: set[str] = set()
    for job in before:  # A warning holds for as long as its result is shown.
        _warn(job, outcomes[job.key].warnings, said)
    if not waiting:
        return
    on_progress(0, len(waiting))
    with executor(workers, scheduler) as pool, working("Comparing", len(waiting), "jobs") as task:
        futures = {
            pool.submit(run_job, job, None if scheduler else store.checkpoints(job)): job
            for job in waiting.values()
        }
        for done, (job, outcome) in enumerate(_as_they_end(futures, store, task), 1):
            if outcome.error:
                LOGGER.warning("%d/%d %s failed: %s", done, len(waiting), job, outcome.error)
            else:
                store.save(job, outcome)
                LOGGER.debug("%d/%d %s", done, len(waiting), job)
            outcomes[job.key] = store.load(job) or outcome  # As a later call will find it.
            _warn(job, outcome.warnings, said)
            on_progress(done, len(waiting))


def _warn(job: Job, texts: list[str], said: set[str]) -> None:
    """Pass on a job's warnings. Each comes once, and one about the slots once for a network."""
    for text in texts:
        shared = text.startswith(("slots is raised", "too few slots"))
        message = f"{job.place}{'' if shared else ', ' + job.method_label}: {text}"
        if message not in said:
            said.add(message)
            warnings.warn(message, stacklevel=4)


def _as_they_end(
    futures: dict[Future[Outcome], Job], store: Store, task: Task
) -> Iterator[tuple[Job, Outcome]]:
    """Take each job out as it ends. Meanwhile, report how far the local ones have trained."""
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    steps = {}
    for future, job in futures.items():
        future.add_done_callback(ended.put)
        if isinstance(job.method, Settings):
            steps[future] = job.method.settled(job.network).steps
    training = Task("Training", sum(steps.values()), parent=task) if steps else task
    while futures:
        try:
            future = ended.get(timeout=0.5)
        except queue.Empty:
            done = sum(steps[each] for each in steps if each.done())
            done += sum(store.steps_trained(futures[each]) for each in steps if each.running())
            training.advance_by(max(done - training.done, 0))
        else:
            task.advance_by(1)
            yield futures.pop(future), _outcome(future)


def _outcome(future: Future[Outcome]) -> Outcome:
    """A job reports its own errors. Those that arrive here are its worker's or its cluster's."""
    try:
        return future.result()
    except CancelledError:
        return Outcome(error="the connection to the scheduler was lost")
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {' '.join(str(error).split())}")
