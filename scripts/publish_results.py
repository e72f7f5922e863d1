"""Measure our rows of the suites, for ``compare(published=True)`` and the tables of docs/suite.md.

Run it again to go on where it stopped. A method's rows on a suite are published once they are
all there.
"""

import math
import re
from pathlib import Path
from typing import Any

import cyclopts

from aoip_gym import Network
from aoip_gym.agents import load_agent
from aoip_gym.baselines.catalogue import POLICIES
from aoip_gym.catalogue.suite import SUITES, TASKS
from aoip_gym.experiments import compare
from aoip_gym.experiments.means import failure_of, mean_of
from aoip_gym.experiments.printing import UNMET, marks_of
from aoip_gym.experiments.published import FILE, read_published
from aoip_gym.experiments.table import Table
from aoip_gym.experiments.tracks import CENTRAL, help_in
from aoip_gym.files.writing import write_csv
from aoip_gym.support.rows import Rows, grouped

MANUAL = Path(__file__).parents[1] / "docs" / "suite.md"
SEEDS = (0, 1, 2)
SLOTS = dict.fromkeys(SUITES, 200_000) | {"suite-unknown": 1_000_000}  # Its links change slowly.

_RULES = ("whittle", "max-weight", "max-age-first", "paper-max-weight", "round-robin")
_NOT_IN_THE_MANUAL = ("max-age-first", "paper-max-weight", "randomized", "back-off", "power2")
_TEXTS = ("method", "track", "given", "hand_over", "starved", "unmet", "error", "version")
_FIGURES = ("average_penalty", "average_aoip", "standard_error", "untrained", "lower_bound")


def unaided(network: Network) -> Any:
    """The shipped agent's weights alone."""
    return load_agent("pretrained", network, audition=False)


def rules(*names: str) -> dict[str, Any]:
    """These rules, by name."""
    return {name: name for name in names}


SHIPPED = {"pretrained": "pretrained", "pretrained-alone": unaided}
MODEL_FREE = {"model-free": {"model_free": True, "steps": 500_000}}
MODEL_BASED = {"model-based": {"steps": 500_000, "checkpoints": 8}}

PARTS: dict[str, tuple[str, dict[str, Any]]] = {
    "rules": ("suite", rules(*_RULES, "randomized", "back-off", "power2") | SHIPPED),
    "rules-hard": ("suite-hard", rules(*_RULES, "randomized") | SHIPPED),
    "rules-unseen": ("suite-unseen", rules(*_RULES) | SHIPPED),
    "rules-unknown": ("suite-unknown", rules("adaptive", *_RULES) | SHIPPED),
    "rules-access": ("suite-access", rules("slot-keeping", "threshold-aloha", "aloha", "whittle")),
    "model-free": ("suite", MODEL_FREE),
    "model-based-hard": ("suite-hard", MODEL_BASED),
    "model-free-unknown": ("suite-unknown", MODEL_FREE),
    "model-based": ("suite", MODEL_BASED),
    "model-based-unknown": ("suite-unknown", MODEL_BASED),
    "model-free-hard": ("suite-hard", MODEL_FREE),
}


def main(*parts: str, out: Path = Path("sweep/published"), workers: int | None = None) -> None:
    """Measure these parts, or all, and write the data file and the manual's tables after each.

    Args:
        parts: Such as rules-hard or model-free.
        out: The folder that keeps the runs. After a change to a method, remove its part's.
        workers: Processes; by default one per core.
    """
    if unknown := set(parts) - PARTS.keys():
        raise SystemExit(f"no part is called {min(unknown)}; choose from {', '.join(PARTS)}")
    for part in parts or PARTS:
        suite, methods = PARTS[part]
        slots = SLOTS[suite]
        table = compare(methods, suite, seeds=SEEDS, slots=slots, out=out / part, workers=workers)
        print(table, flush=True)
        if any(row["error"] and row["method"] not in POLICIES for row in table.rows):
            print(f"{part} is not published, since an agent's job failed.", flush=True)
            continue
        publish([_record(row, slots) for row in table.rows])
        MANUAL.write_text(with_tables(MANUAL.read_text("utf-8")), "utf-8")


def _record(row: dict[str, Any], slots: int) -> dict[str, Any]:
    """A run as the data file holds it, with its budget."""
    task = next(task for task in TASKS if task.label == row["network"])
    record = {"task": task.id, "seed": row["seed"], "slots": slots, "steps": row.get("steps", 0)}
    record |= {column: row.get(column, "") for column in _TEXTS}
    return record | {column: float(f"{row.get(column, math.nan):.10g}") for column in _FIGURES}


def publish(records: Rows) -> None:
    """Put these in the data file, in place of the same methods' rows on the same tasks."""
    cells = grouped(read_published(), "task", "method") | grouped(records, "task", "method")
    ids = [task.id for task in TASKS]
    rows = [{"steps": 0, "untrained": math.nan} | row for runs in cells.values() for row in runs]
    rows.sort(key=lambda row: ids.index(str(row["task"])))
    write_csv(FILE, [{column: row[column] for column in records[0]} for row in rows])


def with_tables(page: str) -> str:
    """The manual's page with the tables that the data file gives."""
    table = compare([], list(SUITES), published=True)
    for name, lines in (("scores", _scores(table)), ("tasks", _tasks(table))):
        lines.insert(1, ["---"] * len(lines[0]))
        text = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
        page = re.sub(rf"(<!-- {name} -->\n\n)(\|.*\n)*", rf"\g<1>{text}", page)
    return page


def _scores(table: Table) -> list[list[str]]:
    """Each method's score on each suite, by track. A trained one has its start's beside it."""
    shown = [row for row in table.rows if row["method"] not in _NOT_IN_THE_MANUAL]
    allowed = [row for row in shown if row["track"] != CENTRAL.track]
    tracks = {method: help_in(own).track for method, own in grouped(allowed, "method").items()}
    summaries = {(row["method"], row["suite"]): row for row in table.summary}
    lines = [["Method", "Track", *(f"`{suite}`" for suite in SUITES)]]
    for method in sorted(tracks, key=tracks.__getitem__):
        cells = [_score(summaries.get((method, suite))) for suite in SUITES]
        lines.append([f"`{method}`", tracks[method], *cells])
    return lines


def _score(summary: dict[str, Any] | None) -> str:
    if summary is None:
        return ""
    text = f"{summary['score']:.3f}{marks_of([summary])}"
    if summary["track"] == CENTRAL.track:
        text += " (central)"
    if not math.isnan(summary["untrained"]):
        text += f" from {summary['untrained']:.3f}"
    return text


def _tasks(table: Table) -> list[list[str]]:
    """Each task's reference, and the gaps of its best rule and of the agents."""
    agents = ("pretrained", *MODEL_BASED, *MODEL_FREE)
    lines = [["Task", "Reference", "Best rule", *(f"`{agent}`" for agent in agents)]]
    named = [row for row in table.rows if row["suite"] != "suite-unseen"]
    for task, rows in grouped(named, "network").items():
        methods = grouped([row for row in rows if row["track"] != CENTRAL.track], "method")
        sound = [own for name, own in methods.items() if name in POLICIES and _is_sound(own)]
        best = min(sound, key=lambda own: mean_of(own)["gap"])
        reference = f"{rows[0]['reference']:.4g} {rows[0]['reference_kind'].removeprefix('tight ')}"
        gaps = [_gap(methods.get(agent, [])) for agent in agents]
        lines.append([f"`{task}`", reference, _gap(best), *gaps])
    return lines


def _is_sound(runs: Rows) -> bool:
    return not failure_of(runs) and UNMET not in marks_of(runs)


def _gap(runs: Rows) -> str:
    if not runs:
        return ""
    text = failure_of(runs) or f"{100 * mean_of(runs)['gap']:z.1f}"
    return text + marks_of(runs).replace("*", r"\*")


if __name__ == "__main__":
    cyclopts.run(main)
