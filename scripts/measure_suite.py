"""The suite's table in docs/results.md: ``python scripts/measure_suite.py``."""

import math
from pathlib import Path
from typing import Any

import cyclopts

from aoip_gym.catalogue.suite import TASKS
from aoip_gym.experiments import compare

RULES = ("whittle", "max-weight", "round-robin", "max-age-first", "paper-max-weight")
WEAK_RULES = ("randomized", "back-off", "power2")


def main(
    *,
    out: Path = Path("sweep/suite"),
    steps: int = 50_000,
    seeds: int = 1,
    slots: int = 300_000,
    workers: int | None = None,
) -> None:
    """Print each method's gap on each task and its score, as a Markdown table.

    Args:
        out: The folder that keeps the results, so that a second run goes on from there.
        steps: The budget of each training run.
    """
    budget = {"steps": steps, "checkpoints": 3}
    methods: dict[str, Any] = {name: name for name in ("pretrained", *RULES, *WEAK_RULES)}
    methods["our training"] = budget
    for name in ("ppo", "dqn"):
        methods[f"{name}, MLP"] = budget | {"algorithm": name, "policy": "mlp"}
    table = compare(methods, "suite", seeds=range(seeds), slots=slots, out=out, workers=workers)
    gaps = {(row["method"], row["network"]): row["gap"] for row in table.means}
    print("| Method | Score | " + " | ".join(f"`{task.name}`" for task in TASKS) + " |")
    print("| --- " * (2 + len(TASKS)) + "|")
    for row in table.summary:
        cells = (gaps.get((row["method"], task.name), math.nan) for task in TASKS)
        shown = " | ".join(f"{100 * gap:.1f}" if math.isfinite(gap) else "-" for gap in cells)
        score = f"{row['score']:.3f} ({row['low']:.2f}-{row['high']:.2f})"
        print(f"| {row['method']} | {score} | {shown} |")


if __name__ == "__main__":
    cyclopts.run(main)
