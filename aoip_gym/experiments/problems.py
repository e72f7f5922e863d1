"""The networks that `compare` is given, each with the way in which it is played."""

import dataclasses
import math
import pickle
from collections.abc import Mapping
from typing import Any

from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.catalogue.suite import SUITES, Task, named_plainly, task_with_id
from aoip_gym.evaluation.adapters.wrappers import is_custom
from aoip_gym.evaluation.environments import is_parallel, network_of
from aoip_gym.evaluation.references import best_bound, reference_of
from aoip_gym.experiments.fingerprints import Packed, packed
from aoip_gym.experiments.varying import Point, place, variants
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """What policies are compared on.

    Attributes:
        label: What tables call it.
        point: The values of the varied fields.
        task: The task that it was named as, by its id or by a suite.
        suite: That suite, if any.
        environment: The user's `CustomEnv` or `parallel_env`, which is played in place of the
            network.
        bounded: Whether the network's bounds hold. They do not under the user's own physics.
    """

    label: str
    network: Network
    point: Point = dataclasses.field(default_factory=dict)
    task: Task | None = None
    suite: str = ""
    environment: Packed | None = None
    bounded: bool = True

    @property
    def place(self) -> str:
        """The label, with the values of the varied fields."""
        return place(self.label, self.point)

    @property
    def is_access_task(self) -> bool:
        """Whether it is a task that is played by random access."""
        return self.task is not None and self.task.access

    def unpacked(self) -> Any:
        """A fresh copy of the user's environment, or None if there is none."""
        return pickle.loads(self.environment.content) if self.environment else None

    def reference(self) -> tuple[float, str]:
        """What its gaps are measured against, and the kind of that figure."""
        if not self.bounded:
            return math.nan, ""
        if self.task:
            return self.task.reference, self.task.kind
        if self.point:  # All take their bound, so that the line of references is of one kind.
            return best_bound(self.network)
        return reference_of(self.network)


def problems_of(networks: Mapping[str, Any], values: Mapping[str, list[Any]]) -> list[Problem]:
    """The suites' tasks and then the other networks, at each combination of the varied values."""
    problems: dict[str, Problem] = {}
    for suite in filter(_is_suite, networks.values()):
        for task in SUITES[suite]:
            problems[task.label] = Problem(task.label, load_network(task.name), {}, task, suite)
    for label, given in networks.items():
        if _is_suite(given):
            continue
        problem = _problem(label, given)
        first = problems.setdefault(problem.label, problem)
        if first is not problem and (problem.environment or problem.network != first.network):
            raise InputError(
                f"{first.label!r} is a task of the suite; give your network another label"
            )
    if not values:
        return list(problems.values())
    return [each for problem in problems.values() for each in _varied(problem, values)]


def _is_suite(given: Any) -> bool:
    return isinstance(given, str) and given in SUITES


def _problem(label: str, given: Any) -> Problem:
    if is_custom(given) or is_parallel(given):
        environment = packed(label, given, "make that object in the environment's reset")
        bounded = not is_custom(given)
        return Problem(label, network_of(given), environment=environment, bounded=bounded)
    task = task_with_id(given)
    if task and label == given:
        label = task.label
    return Problem(label, load_network(named_plainly(given)), task=task)


def _varied(problem: Problem, values: Mapping[str, list[Any]]) -> list[Problem]:
    if problem.task:
        raise InputError("the suite's tasks are fixed; to vary one, give its name as the network")
    if problem.environment:
        raise InputError(
            f"vary changes networks, and {problem.label} is an environment; make one for each "
            "value, and give them in a dictionary"
        )
    found = variants(problem.label, problem.network, values)
    return [Problem(problem.label, network, point) for point, network in found]
