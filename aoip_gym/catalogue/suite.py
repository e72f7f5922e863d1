"""The benchmark suites: fixed tasks, each with the figure that results are measured against."""

from typing import Any, Literal, NamedTuple

Kind = Literal["optimum", "tight bound", "lower bound"]


class Task(NamedTuple):
    """A named network whose dynamics never change under this version.

    Attributes:
        name: The network.
        version: The number at the end of its id.
        reference: The least average cost that a policy may have. Under random access it is that
            of a scheduler, and under unknown fading that of a policy which sees the levels.
        kind: Whether that is the optimum, or only a bound on it.
        digest: Of the network and one seeded run. The test that holds it prints a new task's.
        access: Whether it is played by random access, with no scheduler.
    """

    name: str
    version: int
    reference: float
    kind: Kind
    digest: str
    access: bool = False

    @property
    def label(self) -> str:
        """What tables call it."""
        return f"{self.name}-access" if self.access else self.name

    @property
    def id(self) -> str:
        """What ``gym.make`` takes, or `parallel_env` under random access."""
        return f"AoIP/{self.label}-v{self.version}"


SUITE = "suite"
UNSEEN = "suite-unseen"

SUITES = {
    SUITE: (
        Task("mixed-4", 0, 74.65, "optimum", "e04f050a04"),
        Task("paper-45", 0, 438.6, "tight bound", "bb50efa2fd"),
        Task("lossy-4", 0, 97.9077, "optimum", "5a4d8b6aab"),
        Task("periodic-4", 0, 83.8125, "optimum", "364208870a"),
        Task("tail-preempt-4", 0, 79.4274, "tight bound", "088875fd0b"),
        Task("edge-20", 0, 122.4746, "tight bound", "855530d1c9"),
        Task("square-4", 0, 545.65, "optimum", "18db5cb4c6"),
        Task("deadline-4", 0, 1.05887, "optimum", "61068fb499"),
        Task("server-4", 0, 72.3571, "optimum", "06be9c57b1"),
        Task("uplink-4", 0, 57.4375, "optimum", "1f8f971350"),
        Task("server-12", 0, 97.2954, "tight bound", "3d279f5723"),
        Task("server-40", 0, 993.947, "tight bound", "f56e3de3b0"),
    ),
    "suite-hard": (
        Task("control-4", 0, 1.90625, "optimum", "beb77cdcdd"),
        Task("alarms-4", 0, 0.24661, "optimum", "d6254bda14"),
        Task("frames-4", 0, 0.116396, "optimum", "e295d2679b"),
        Task("factory-12", 0, 0.480292, "tight bound", "d681500300"),
        Task("video-12", 0, 61, "tight bound", "01287db7b7"),
        Task("drones-12", 0, 2039.722222, "tight bound", "a322e5fdc5"),
        Task("junction-16", 0, 0.837054, "tight bound", "dfca1d63b6"),
        Task("bus-16", 0, 0.503154, "tight bound", "8a54db6432"),
    ),
    UNSEEN: (
        Task("unseen-6a", 0, 63.7837, "tight bound", "03aa365d47"),
        Task("unseen-6b", 0, 159.814, "tight bound", "250318082c"),
        Task("unseen-6c", 0, 137.453, "tight bound", "ce9b8e681c"),
        Task("unseen-6d", 0, 164.864, "tight bound", "5b63b1942e"),
        Task("unseen-12a", 0, 183.36, "tight bound", "352b332ce5"),
        Task("unseen-12b", 0, 126.123, "tight bound", "c51f8f9dd8"),
        Task("unseen-12c", 0, 155.25, "tight bound", "f8fcf7a5bd"),
        Task("unseen-12d", 0, 207.912, "tight bound", "ae057bbb76"),
        Task("unseen-24a", 0, 150.444, "tight bound", "8a25b40f8e"),
        Task("unseen-24b", 0, 178.241, "tight bound", "64ecdbd398"),
        Task("unseen-24c", 0, 152.125, "tight bound", "8837fc595c"),
        Task("unseen-24d", 0, 162.049, "tight bound", "9fd94edea7"),
    ),
    "suite-unknown": (
        Task("drift-4", 0, 135.382, "tight bound", "af358b770a"),
        Task("drift-12", 0, 282.587, "tight bound", "f1bfb3d336"),
        Task("outage-12", 0, 475.48, "tight bound", "b39c4d9c15"),
    ),
    "suite-access": (
        Task("equal-10", 0, 6.5, "tight bound", "a279f799d5", access=True),
        Task("equal-lossy-10", 0, 8.66857, "tight bound", "75c2becea0", access=True),
        Task("mixed-4", 0, 74.65, "optimum", "e04f050a04", access=True),
        Task("lossy-4", 0, 97.9077, "optimum", "5a4d8b6aab", access=True),
        Task("paper-45", 0, 438.6, "tight bound", "bb50efa2fd", access=True),
    ),
}

TASKS = tuple(task for tasks in SUITES.values() for task in tasks)
"""The tasks of all the suites."""


def task_with_id(source: Any) -> Task | None:
    """The task with this id, if it is one. Gymnasium's ``aoip_gym:`` may stand before it."""
    if not isinstance(source, str):
        return None
    return next((task for task in TASKS if task.id == source.removeprefix("aoip_gym:")), None)


def named_plainly(source: Any) -> Any:
    """For those who play random access rightly, a task's id as its network's name.

    `load_network` warns everyone else that the task allows no scheduler.
    """
    task = task_with_id(source)
    return task.name if task else source
