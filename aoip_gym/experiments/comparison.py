"""Running a grid of networks, policies and seeds, from wherever it last stopped."""

import contextlib
import logging
import math
import queue
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from typing import Any

from aoip_gym import __version__
from aoip_gym.agents.settings import Settings
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.evaluation.references import gap, objective
from aoip_gym.experiments.executors import executor
from aoip_gym.experiments.grid import Grid, grid_of
from aoip_gym.experiments.jobs import Job, Outcome, run_job
from aoip_gym.experiments.problems import Problem
from aoip_gym.experiments.published import published_rows
from aoip_gym.experiments.store import FILE_COLUMNS, Store, open_store
from aoip_gym.experiments.table import Table
from aoip_gym.network import is_on
from aoip_gym.support.checks import InputError, require_extra, truth, whole
from aoip_gym.support.cores import usable_cores
from aoip_gym.support.paths import PathLike, user_path
from aoip_gym.support.progress import Activity, advance_by, working
from aoip_gym.support.rows import Rows

LOGGER = logging.getLogger("aoip_gym.experiments")

_MAX_NAMED = 10


def compare(
    policies: Mapping[str, Any] | Iterable[Any] | Callable[..., Any],
    networks: Mapping[str, Any] | Iterable[Any] | NetworkLike | Any,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: Iterable[int] = (0, 1, 2),
    slots: int = 1_000_000,
    observation: str | None = None,
    published: bool = False,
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
            Also a `CustomEnv`, a `parallel_env` or a task's id. ``"suite"``, ``"suite-hard"``,
            ``"suite-unseen"``, ``"suite-unknown"`` and ``"suite-access"`` stand for their tasks.
        vary: Fields of `Network` with the values to try, such as
            ``{"success_probabilities": [0.3, 0.6, 0.9]}``. Each value goes to every node, unless
            it is a list with an entry for each. ``"nodes"`` varies the size, by repeating the
            network's nodes in order. With several fields, every combination runs.
        seeds: Each seeds the network's randomness, training, and the policy.
        slots: How many slots to measure, unless a run repeats.
        observation: What your own models and functions take, ``"state"`` or ``"features"``.
            By default it is the state, unless a Stable-Baselines3 model shows otherwise.
        published: Add our own rows for the suites' tasks, without running them. There may then
            be no policies.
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
        their ``means`` over the seeds, the suites' ``summary``, ``versus(method)``,
        ``to_latex()`` and ``plot()``.
    """
    if scheduler is not None and workers is not None:
        raise InputError("workers is for local processes; a cluster brings its own")
    workers = whole("workers", min(usable_cores(), 1024) if workers is None else workers, 1, 1024)
    published = truth("published", published)
    grid = grid_of(policies, networks, seeds, slots, vary, observation, published)
    jobs = grid.jobs
    ours = published_rows(grid.problems, {job.method_label for job in jobs}) if published else {}
    if scheduler is None and any(isinstance(job.method, Settings) for job in jobs):
        require_extra("train", "training")
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        store = stack.enter_context(open_store(user_path("out", folder)))
        outcomes = _done_before(jobs, store, redo)
        _run(jobs, outcomes, store, workers, scheduler, on_progress or (lambda *_: None))
        table = _table(grid, outcomes, ours, keeps_files=out is not None)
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
        lines = (f"  {job.problem.place}, {job.method_label}: {versions[job]}" for job in stale)
        names = list(dict.fromkeys(lines))
        if len(names) > _MAX_NAMED:
            names[_MAX_NAMED:] = ["  ..."]
        LOGGER.warning(
            "This is aoip-gym %s, and another version made %d of these rows, so their figures "
            "may be out of date. The column `version` marks them.\n%s\n"
            "To run them again, add --redo, or redo=True in Python.",
            __version__,
            len(stale),
            "\n".join(names),
        )
    return outcomes


def _table(
    grid: Grid, outcomes: dict[str, Outcome], published: dict[Problem, Rows], keeps_files: bool
) -> Table:
    """The jobs' rows in their order, and then the published ones."""
    references = {}
    with working("Finding the bounds", len(grid.problems), "networks"):
        for problem in grid.problems:
            references[problem] = problem.reference()
            advance_by(1)

    # A column that only some rows had would hold NaN in a data frame, and that counts as true.
    defaults: dict[str, Any] = {"track": "", "given": "", "hand_over": ""}
    if any(is_on(problem.network, "min_throughputs") for problem in grid.problems):
        defaults["unmet"] = ""
    if published:
        defaults["published"] = False
    tasks = tuple(problem.label for problem in grid.problems if problem.suite)

    def row_of(problem: Problem, result: dict[str, Any]) -> dict[str, Any]:
        row = {"network": problem.label, **problem.point, **result}
        row |= {name: default for name, default in defaults.items() if name not in row}
        if tasks:
            row["suite"] = problem.suite
        row["reference"], row["reference_kind"] = references[problem]
        if not problem.bounded:  # A stored NaN comes back as infinity.
            row |= {"lower_bound": math.nan, "ratio": math.nan}
        if not row["error"]:
            row["average_penalty"] = objective(row)
            row["gap"] = gap(objective(row), row["reference"])
        row["error"] = row.pop("error")  # It is the last column.
        return row

    rows = []
    for job in grid.jobs:
        outcome = outcomes[job.key]
        result = {"method": job.method_label, "seed": job.seed, **outcome.result}
        if not keeps_files:
            result = {name: each for name, each in result.items() if name not in FILE_COLUMNS}
        rows.append(row_of(job.problem, result | {"error": outcome.error}))
    for problem, results in published.items():
        rows += [row_of(problem, result | {"published": True}) for result in results]
    return Table(rows, tuple(grid.problems[0].point), tasks)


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
        if text.startswith(("slots is raised", "too few slots")):
            message = f"{job.problem.place}: {text}"
        else:
            message = f"{job.problem.place}, {job.method_label}: {text}"
        if message not in said:
            said.add(message)
            warnings.warn(message, stacklevel=4)


def _as_they_end(
    futures: dict[Future[Outcome], Job], store: Store, task: Activity
) -> Iterator[tuple[Job, Outcome]]:
    """Take each job out as it ends. Meanwhile, report how far the local ones have trained."""
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    steps = {}
    for future, job in futures.items():
        future.add_done_callback(ended.put)
        if isinstance(job.method, Settings):
            steps[future] = job.method.settled(job.network).steps
    training = Activity("Training", sum(steps.values()), parent=task) if steps else task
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
