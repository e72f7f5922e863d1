"""The results of a comparison, for people and for data frames."""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

from aoip_gym.evaluation.references import gap, objective, times
from aoip_gym.experiments.scores import scores_over_tasks
from aoip_gym.experiments.varying import place, text_of
from aoip_gym.support.checks import InputError
from aoip_gym.support.paths import PathLike
from aoip_gym.support.rows import Rows, grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTES = {
    "starved": "starves: {}",
    "unmet": "misses the minimum throughput of: {}",
    "error": "failed: {}",
}


@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """What `compare` returns. It prints as a table of the means.

    Attributes:
        rows: One dictionary per network, policy and seed, which ``pandas.DataFrame`` takes. The
            policy's label is under ``method``. ``error`` is empty unless the job failed.
        varied: The fields that were varied. Each is a column of the rows and the means.
        tasks: The networks that were run as the suite.
    """

    rows: Rows
    varied: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()

    @property
    def means(self) -> Rows:
        """For each network and policy, a dictionary with the seeds' mean and its 95% interval."""
        labels = ("network", *self.varied, "method")
        groups = grouped([row for row in self.rows if not row["error"]], *labels)
        return [dict(zip(labels, key, strict=True)) | _mean(own) for key, own in groups.items()]

    @property
    def summary(self) -> Rows:
        """For the suite, each policy's ``score``, with a 95% interval from ``low`` to ``high``.

        A run scores its task's reference over its own cost, so 1 is the best. It scores 0 if it
        fails, has an infinite cost or misses a minimum throughput; ``failed`` names those tasks.
        """
        return scores_over_tasks([row for row in self.rows if row["network"] in self.tasks])

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the means, save the figure if `path` is given, and return it.

        It shows the cost against the first varied field, or the suite's scores and gaps, or else
        each mean's gap to its reference.
        """
        from aoip_gym.drawing import comparisons

        if not (means := self.means):
            raise InputError("every job failed, so there is nothing to plot")
        if self.varied:
            field, *others = self.varied
            points = [
                mean | {"panel": _place(mean, others), "tick": text_of(mean[field])}
                for mean in means
            ]
            return comparisons.plot_varied(path, points, field, _cost_name(means))
        if self.tasks:
            rows = [row for row in self.rows if row["network"] in self.tasks]
            return comparisons.plot_suite(path, self.summary, rows)
        return comparisons.plot_gaps(path, means)

    def __repr__(self) -> str:
        means = self.means
        notes = self._notes()
        parts = []
        if means:
            labels = ("network", *self.varied, "method")
            figures = ("seeds", _cost_name(means), "+/- (95%)", "x bound", "gap", "to the", "")
            lines = [(*(text_of(mean[each]) for each in labels), *_cells(mean)) for mean in means]
            parts.append(_aligned([(*labels, *figures), *lines], (*labels, "to the")))
        if any(each.get("unmet") for each in means):
            notes.insert(0, "* Misses a minimum throughput, so its AoIP may lie below the bound.")
        parts += ["\n".join(notes)] * bool(notes)
        return "\n\n".join(parts + ([_scores(self.summary)] if self.tasks else []))

    def _notes(self) -> list[str]:
        """What the figures do not show. Seeds with the same note share a line."""
        seeds: dict[tuple[str, str], list[str]] = {}
        for row in self.rows:
            job = f"{_place(row, self.varied)}, {row['method']}"
            for column in filter(row.get, _NOTES):
                note = _NOTES[column].format(row[column])
                seeds.setdefault((job, note), []).append(str(row["seed"]))
        return [
            f"{job}, seed{'s' * (len(each) > 1)} {' '.join(each)} {note}"
            for (job, note), each in seeds.items()
        ]


def _place(row: dict[str, Any], fields: Sequence[str]) -> str:
    return place(row["network"], {name: row[name] for name in fields})


def _cost_name(means: Rows) -> str:
    ages = all(objective(each) == each["average_aoip"] for each in means)
    return "AWSAoIP" if ages else "penalty"


def _cells(mean: dict[str, Any]) -> tuple[str, ...]:
    def shown(column: str, form: str) -> str:
        return format(mean[column], form) if math.isfinite(mean[column]) else ""

    return (
        str(mean["seeds"]),
        shown("average_penalty", "#.6g").rstrip(".") or "infinite",
        shown("ci95", ".2g"),
        shown("ratio", ".4f"),
        shown("gap", "z.2%"),
        mean["reference_kind"] + " of 0" * (mean["reference"] == 0),
        "*" if mean.get("unmet") else "",
    )


def _scores(summary: Rows) -> str:
    lines = [("method", "score", "95% interval", "scores 0 on")]
    for row in summary:
        interval = f"{row['low']:.4f} to {row['high']:.4f}"
        lines.append((row["method"], f"{row['score']:.4f}", interval, row["failed"]))
    title = f"The score is the mean of reference / cost over {summary[0]['tasks']} tasks"
    return f"{title}; 1 is best.\n{_aligned(lines, ('method', 'scores 0 on'))}"


def _aligned(lines: Sequence[tuple[str, ...]], text: Sequence[str]) -> str:
    """The columns whose headers are in `text` are set to the left, and figures to the right."""
    columns = []
    for cells in zip(*lines, strict=True):
        width = max(map(cell_len, cells))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([cell + pad if cells[0] in text else pad + cell for cell, pad in padded])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _mean(group: Rows) -> dict[str, Any]:
    """The mean over the seeds, and the half-width of Student's 95% interval."""
    from scipy.stats import t as student

    costs = list(map(objective, group))
    first = group[0]
    cost = statistics.fmean(costs)
    count = len(costs)
    half_width = math.nan
    if count > 1 and math.isfinite(cost):
        half_width = float(student.ppf(0.975, count - 1)) * statistics.stdev(costs) / count**0.5
    bound = first["lower_bound"]
    reference: Any = first.get("reference", bound)  # A table that 0.2.0 pickled has none.
    mean = {
        "seeds": count,
        "average_aoip": statistics.fmean(row["average_aoip"] for row in group),
        "ci95": half_width,
        "ratio": times(cost, bound),
        "lower_bound": bound,
        "average_penalty": cost,
        "reference": reference,
        "reference_kind": first.get("reference_kind", "lower bound"),
        "gap": gap(cost, reference),
    }
    if "unmet" in first:  # The nodes that fall short with any seed.
        nodes = (node for row in group for node in row["unmet"].split("; ") if node)
        mean["unmet"] = "; ".join(dict.fromkeys(nodes))
    return mean
