"""The results of a comparison, for people and for data frames."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

from aoip_gym.experiments import printing
from aoip_gym.experiments.means import cost_difference, failure_of, mean_of
from aoip_gym.experiments.printing import cost_name, place_of
from aoip_gym.experiments.scores import by_suite, score_difference, scores_over_tasks
from aoip_gym.experiments.typesetting import latex_of, sheet_of
from aoip_gym.experiments.varying import text_of
from aoip_gym.files.writing import write_bytes
from aoip_gym.support.checks import InputError, choice
from aoip_gym.support.paths import PathLike, user_path
from aoip_gym.support.rows import Rows, grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Differences(list[dict[str, Any]]):
    """What `Table.versus` returns: a list of dictionaries that prints as a table."""

    def __repr__(self) -> str:
        return printing.differences_text(self) if self else "There is no other method."


@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """What `compare` returns. It prints as a table of the means.

    Attributes:
        rows: One dictionary per network, policy and seed, which ``pandas.DataFrame`` takes. The
            policy's label is under ``method``. ``error`` is empty unless the job failed.
        varied: The fields that were varied. Each is a column of the rows and the means.
        tasks: The networks that were run as a suite.
    """

    rows: Rows
    varied: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()

    @property
    def means(self) -> Rows:
        """For each network and policy, a dictionary with the seeds' mean and its 95% interval."""
        labels = ("network", *self.varied, "method")
        groups = grouped([row for row in self.rows if not row["error"]], *labels)
        return [dict(zip(labels, key, strict=True)) | mean_of(own) for key, own in groups.items()]

    @property
    def summary(self) -> Rows:
        """For each suite, each policy's ``score``, with a 95% interval from ``low`` to ``high``.

        A run scores its task's reference over its own cost. It scores 0 if it fails, has an
        infinite cost or misses a minimum throughput; ``failed`` names those tasks. ``iqm`` is the
        mean of the middle half of the runs' scores, and ``untrained`` the score before training.
        """
        return scores_over_tasks(self._task_rows())

    def _task_rows(self) -> Rows:
        return [row for row in self.rows if row["network"] in self.tasks]

    def _other_rows(self) -> Rows:
        """Those outside the suites, with the varied values as part of the network's name."""
        others = (row for row in self.rows if row["network"] not in self.tasks)
        return [row | {"network": place_of(row, self.varied)} for row in others]

    def _in_panels(self, rows: Rows) -> Rows:
        """With the first varied field's value as a ``tick``, and the others' as a ``panel``."""
        field, *others = self.varied
        return [row | {"panel": place_of(row, others), "tick": text_of(row[field])} for row in rows]

    def versus(self, method: str) -> Differences:
        """Each other policy's difference from this one, paired by task and seed.

        That can show a difference which two overlapping intervals hide. It rests on the seeds
        that both have.

        Returns:
            A list that prints. Each entry has a ``method``, the suite or network that it is
            ``on``, and the ``difference`` with its 95% interval from ``low`` to ``high``. Its
            ``measure`` is the score on a suite, and otherwise the cost. The ``verdict`` is
            "better" or "worse" if the interval leaves out 0, or says why there is no interval.
        """
        choice("method", method, grouped(self.rows, "method"))
        differences = Differences()
        for suite, rows in by_suite(self._task_rows()).items():
            differences += _differences(rows, method, suite, "score")
        for network, rows in grouped(self._other_rows(), "network").items():
            differences += _differences(rows, method, network, "cost")
        return differences

    def to_latex(self, path: PathLike | None = None) -> str:
        """A paper's table, with the best of each column in bold. It is saved if `path` is given.

        Each suite gets a ``tabular`` of scores and gaps, and the other networks one of costs.
        With varied fields, each panel of the plot gets one. They need the package booktabs.
        """
        sheets = [sheet_of(rows, suite) for suite, rows in by_suite(self._task_rows()).items()]
        if self.varied:
            field = self.varied[0]
            for panel, rows in grouped(self._in_panels(self.rows), "panel").items():
                sheet = sheet_of([row | {"network": row["tick"]} for row in rows])
                caption = f"{panel}. {sheet.caption}"
                sheets.append(sheet._replace(caption=caption, corner=field.replace("_", " ")))
        elif others := self._other_rows():
            sheets.append(sheet_of(others))
        text = "\n".join(map(latex_of, sheets))
        if path is not None:
            write_bytes(user_path("path", path), text.encode())
        return text

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the means, save the figure if `path` is given, and return it.

        It shows the cost against the first varied field, or the suites' scores and gaps, or else
        each mean's gap to its reference.
        """
        from aoip_gym.drawing import comparisons

        if not (means := self.means):
            raise InputError("every job failed, so there is nothing to plot")
        if self.varied:
            points = self._in_panels(means)
            return comparisons.plot_varied(path, points, self.varied[0], cost_name(means))
        if self.tasks:
            tiles = {suite: _tiles(rows) for suite, rows in by_suite(self._task_rows()).items()}
            return comparisons.plot_suites(path, self.summary, tiles)
        return comparisons.plot_gaps(path, means)

    def __repr__(self) -> str:
        parts = []
        if means := self.means:
            parts.append(printing.means_text(means, self.varied))
        parts.append(printing.notes_text(self.rows, self.varied))
        parts += map(printing.summary_text, grouped(self.summary, "suite").values())
        parts.append(printing.help_text(self.rows))
        return "\n\n".join(filter(None, parts))


def _tiles(rows: Rows) -> Rows:
    """Each method's gap on each task, or in a word why it scores 0 there."""
    tiles = []
    for runs in grouped(rows, "network", "method").values():
        failure = failure_of(runs)
        if not failure and any(row.get("unmet") for row in runs):
            failure = "misses"
        gap = math.nan if failure else mean_of(runs)["gap"]
        tiles.append(runs[0] | {"gap": gap, "failure": failure})
    return tiles


def _differences(rows: Rows, versus: str, on: str, measure: str) -> Rows:
    methods = grouped(rows, "method")
    if versus not in methods:  # A published method may be absent from some suites.
        return []
    others = methods.pop(versus)
    found = []
    for method, own in methods.items():
        if measure == "score":
            difference, low, high = score_difference(own, others)
            is_better = low > 0
        else:
            difference, low, high = cost_difference(own, others)
            is_better = high < 0
        row: dict[str, Any] = {"on": on, "method": method, "versus": versus, "measure": measure}
        row |= {"difference": difference, "low": low, "high": high, "verdict": ""}
        if not {each["seed"] for each in own} & {each["seed"] for each in others}:
            row["verdict"] = "no seed in common"
        elif measure == "cost" and (failure := failure_of(own)):
            row["verdict"] = failure
        elif measure == "cost" and (failure := failure_of(others)):
            row["verdict"] = f"{versus} {failure}"
        elif is_better:
            row["verdict"] = "better"
        elif low > 0 or high < 0:
            row["verdict"] = "worse"
        found.append(row | {"marks": printing.difference_marks(own + others)})
    return found
