"""The results of a comparison, for people and for data frames."""

import dataclasses
import math
import statistics
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

from aoip_gym.support.checks import InputError
from aoip_gym.support.paths import PathLike, user_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = list[dict[str, Any]]

_HEADERS = ("network", "method", "seeds", "AWSAoIP", "+/- (95%)", "x bound", "")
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
    """

    rows: Rows

    @property
    def means(self) -> Rows:
        """One dictionary per network and policy: the mean over the seeds, and its 95% interval."""
        return means_over_seeds(self.rows)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each mean's gap to the bound, save it if `path` is given, and return the figure."""
        from aoip_gym.drawing.plots import plot_sweep

        if not (means := self.means):
            raise InputError("every job failed, so there is nothing to plot")
        return plot_sweep(None if path is None else user_path("path", path), means)

    def __repr__(self) -> str:
        means, notes = self.means, self._notes()
        parts = [_aligned([_HEADERS, *map(_cells, means)])] if means else []
        if any(each.get("unmet") for each in means):
            notes.insert(0, "* Misses a minimum throughput, so its AoIP may lie below the bound.")
        return "\n\n".join([*parts, *["\n".join(notes)] * bool(notes)])

    def _notes(self) -> list[str]:
        """What the figures do not show. Seeds with the same note share a line."""
        seeds: dict[tuple[str, str], list[str]] = {}
        for row in self.rows:
            for column in filter(row.get, _NOTES):
                line = f"{row['network']}, {row['method']}", _NOTES[column].format(row[column])
                seeds.setdefault(line, []).append(str(row["seed"]))
        return [
            f"{job}, seed{'s' * (len(each) > 1)} {' '.join(each)} {note}"
            for (job, note), each in seeds.items()
        ]


def _cells(mean: dict[str, Any]) -> tuple[str, ...]:
    finite = math.isfinite(mean["average_aoip"])
    return (
        *(str(mean[column]) for column in ("network", "method", "seeds")),
        f"{mean['average_aoip']:#.6g}".rstrip(".") if finite else "infinite",
        "" if math.isnan(mean["ci95"]) else f"{mean['ci95']:.2g}",
        f"{mean['ratio']:.4f}" if finite else "",
        "*" if mean.get("unmet") else "",
    )


def _aligned(lines: list[tuple[str, ...]]) -> str:
    """Two columns of text, set to the left, and then figures, set to the right."""
    columns = []
    for index, cells in enumerate(zip(*lines, strict=True)):
        width = max(map(cell_len, cells))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([cell + gap if index < 2 else gap + cell for cell, gap in padded])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def means_over_seeds(rows: Rows) -> Rows:
    """For each network and method, the mean and the half-width of Student's 95% interval."""
    from scipy.stats import t as student

    groups: dict[tuple[str, str], Rows] = {}
    for row in rows:
        if not row["error"]:
            groups.setdefault((row["network"], row["method"]), []).append(row)
    means = []
    for (network, method), group in groups.items():
        values, bound = [row["average_aoip"] for row in group], group[0]["lower_bound"]
        mean, count, half_width = statistics.fmean(values), len(values), math.nan
        if count > 1 and math.isfinite(mean):
            half_width = (
                float(student.ppf(0.975, count - 1)) * statistics.stdev(values) / count**0.5
            )
        means.append(
            {"network": network, "method": method, "seeds": count, "average_aoip": mean}
            | {"ci95": half_width, "ratio": mean / bound, "lower_bound": bound}
        )
        if "unmet" in group[0]:  # The nodes that fall short with any seed.
            nodes = (node for row in group for node in row["unmet"].split("; ") if node)
            means[-1]["unmet"] = "; ".join(dict.fromkeys(nodes))
    return means
