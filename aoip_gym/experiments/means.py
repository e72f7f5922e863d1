"""One method's figures on one network, over its seeds."""

import math
import statistics
from typing import Any

from aoip_gym.evaluation.references import gap, objective, times
from aoip_gym.support.rows import Rows


def half_width(values: list[float]) -> float:
    """Of Student's 95% interval for their mean. NaN if there is only one, or one is infinite."""
    from scipy.stats import t as student

    count = len(values)
    if count < 2 or not all(map(math.isfinite, values)):
        return math.nan
    return float(student.ppf(0.975, count - 1)) * statistics.stdev(values) / count**0.5


def mean_of(rows: Rows) -> dict[str, Any]:
    """The means of these runs, none of which failed."""
    first = rows[0]
    costs = list(map(objective, rows))
    cost = statistics.fmean(costs)
    bound = first["lower_bound"]
    reference: Any = first.get("reference", bound)  # A table that 0.2.0 pickled has none.
    mean = {
        "seeds": len(rows),
        "average_aoip": statistics.fmean(row["average_aoip"] for row in rows),
        "ci95": half_width(costs),
        "ratio": times(cost, bound),
        "lower_bound": bound,
        "average_penalty": cost,
        "reference": reference,
        "reference_kind": first.get("reference_kind", "lower bound"),
        "gap": gap(cost, reference),
    }
    if "unmet" in first:  # The nodes that fall short with any seed.
        nodes = (node for row in rows for node in row["unmet"].split("; ") if node)
        mean["unmet"] = "; ".join(dict.fromkeys(nodes))
    mean["hand_over"] = next((row["hand_over"] for row in rows if row.get("hand_over")), "")
    mean["untrained"] = statistics.fmean(row.get("untrained", math.nan) for row in rows)
    return mean


def failure_of(rows: Rows) -> str:
    """In a word, why some of these runs give no cost. Empty if all do."""
    if any(row["error"] for row in rows):
        return "fails"
    if any(math.isinf(objective(row)) for row in rows):
        return "starves"
    return ""


def cost_difference(rows: Rows, others: Rows) -> tuple[float, float, float]:
    """By how much one method's cost is above another's on the same seeds, with its interval."""
    other = {row["seed"]: objective(row) for row in others if not row["error"]}
    paired = [row for row in rows if not row["error"] and row["seed"] in other]
    differences = [objective(row) - other[row["seed"]] for row in paired]
    if not differences:
        return math.nan, math.nan, math.nan
    mean = sum(differences) / len(differences)
    half = half_width(differences)
    return mean, mean - half, mean + half
