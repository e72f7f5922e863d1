"""The benchmark suite: fixed tasks, each with the figure that results are measured against."""

from typing import Literal, NamedTuple

Kind = Literal["optimum", "tight bound", "lower bound"]


class Task(NamedTuple):
    """A scenario whose dynamics never change under this version.

    Attributes:
        name: The scenario.
        version: The number at the end of its Gymnasium id.
        reference: The least average cost that a policy may have.
        kind: Whether that is the optimum, or only a bound on it.
        digest: Of the network and one seeded run. The test that holds it prints a new task's.
    """

    name: str
    version: int
    reference: float
    kind: Kind
    digest: str

    @property
    def id(self) -> str:
        """What ``gym.make`` takes."""
        return f"AoIP/{self.name}-v{self.version}"


TASKS = (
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
)
