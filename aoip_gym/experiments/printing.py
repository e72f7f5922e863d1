"""The results of a comparison as plain text."""

import math
from collections.abc import Sequence
from typing import Any

from rich.cells import cell_len

from aoip_gym.evaluation.references import objective
from aoip_gym.experiments.tracks import CENTRAL, help_in
from aoip_gym.experiments.varying import place, text_of
from aoip_gym.support.rows import Rows, grouped

UNMET = "*"
HANDED_OVER = "†"
MARKS = {
    UNMET: "Misses a minimum throughput, so its AoIP may lie below the bound.",
    HANDED_OVER: "A rule acted in the agent's place, always or at times.",
}
_SCHEDULED = "‡"
_DIFFERENCE_MARKS = MARKS | {_SCHEDULED: f"The rule is given {CENTRAL.given}."}

_NOTES = {
    "starved": "starves: {}",
    "unmet": "misses the minimum throughput of: {}",
    "hand_over": "hands over to: {}",
    "error": "failed: {}",
}


def place_of(row: dict[str, Any], fields: Sequence[str]) -> str:
    """A row's network, with its values of these fields."""
    return place(row["network"], {name: row[name] for name in fields})


def cost_name(means: Rows) -> str:
    """What to call the figure that policies minimise."""
    ages = all(objective(each) == each["average_aoip"] for each in means)
    return "AWSAoIP" if ages else "penalty"


def marks_of(rows: Rows) -> str:
    """Those of `MARKS` that any of these rows has earned."""
    columns = {UNMET: "unmet", HANDED_OVER: "hand_over"}
    return "".join(mark for mark in MARKS if any(row.get(columns[mark]) for row in rows))


def difference_marks(rows: Rows) -> str:
    """The marks of a difference between these rows, whose tracks are not shown beside it."""
    is_central = any(row.get("track") == CENTRAL.track for row in rows)
    return marks_of(rows) + (_SCHEDULED if is_central else "")


def means_text(means: Rows, varied: Sequence[str]) -> str:
    """A line for each network and method."""
    labels = ("network", *varied, "method")
    lines = []
    for mean in means:
        kind = mean["reference_kind"]
        line = {label: text_of(mean[label]) for label in labels}
        line["seeds"] = str(mean["seeds"])
        line["cost"] = _cost(mean["average_penalty"])
        line["+/- (95%)"] = _figure(mean["ci95"], ".2g")
        line["untrained"] = _cost(mean["untrained"])
        line["x bound"] = _figure(mean["ratio"], ".4f")
        line["gap"] = _figure(mean["gap"], "z.2%")
        line["to the"] = f"{kind} of 0" if mean["reference"] == 0 else kind
        line[""] = marks_of([mean])
        lines.append(line)
    return _aligned(lines, (*labels, "to the", ""), {"cost": cost_name(means)})


def notes_text(rows: Rows, varied: Sequence[str]) -> str:
    """What the figures do not show. Seeds with the same note share a line."""
    seeds: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        job = f"{place_of(row, varied)}, {row['method']}"
        for column in filter(row.get, _NOTES):
            note = _NOTES[column].format(row[column])
            seeds.setdefault((job, note), []).append(str(row["seed"]))
    lines = [f"{mark} {MARKS[mark]}" for mark in marks_of(rows)]
    for (job, note), each in seeds.items():
        word = "seeds" if len(each) > 1 else "seed"
        lines.append(f"{job}, {word} {' '.join(each)} {note}")
    return "\n".join(lines)


def help_text(rows: Rows) -> str:
    """What each method was given, and where the published rows come from."""
    methods: dict[str, list[str]] = {}
    for method, own in grouped(rows, "method").items():
        if (help_ := help_in(own)).track:
            methods.setdefault(str(help_), []).append(method)
    lines = [f"{help_}: {', '.join(names)}" for help_, names in methods.items()]
    if published := [row for row in rows if row.get("published")]:
        versions = ", ".join(filter(None, grouped(published, "version")))  # A failed job has none.
        slots = ", ".join(f"{each:,}" for each in grouped(published, "slots"))
        names = ", ".join(grouped(published, "method"))
        lines.append(f"Not run here, but published by aoip-gym {versions} ({slots} slots): {names}")
    return "\n".join(lines)


def summary_text(summary: Rows) -> str:
    """The scores on one suite."""
    lines = [
        {
            "method": row["method"] + marks_of([row]),
            "track": row["track"],
            "score": f"{row['score']:.4f}",
            "95% interval": f"{row['low']:.4f} to {row['high']:.4f}",
            "IQM": f"{row['iqm']:.4f}",
            "untrained": _figure(row["untrained"], ".4f"),
            "scores 0 on": row["failed"],
        }
        for row in summary
    ]
    first = summary[0]
    return (
        f"The score is the mean of reference / cost over the {first['tasks']} tasks of "
        f"{first['suite']!r}, and IQM the mean of the middle half.\n"
        + _aligned(lines, ("method", "track", "scores 0 on"))
    )


def differences_text(differences: Rows) -> str:
    """Each method's difference from another."""
    lines = []
    for row in differences:
        line = {"on": row["on"], "method": row["method"], "in": row["measure"]}
        form = "+z.4f" if row["measure"] == "score" else "+z.4g"
        line["difference"] = "" if math.isnan(row["difference"]) else f"{row['difference']:{form}}"
        line["95% interval"] = ""
        if math.isfinite(row["low"]):
            line["95% interval"] = f"{row['low']:{form}} to {row['high']:{form}}"
        line["verdict"] = row["verdict"]
        line[""] = row["marks"]
        lines.append(line)
    title = f"Each method less {differences[0]['versus']}, paired by task and seed."
    used = "".join(row["marks"] for row in differences)
    notes = [f"{mark} {meaning}" for mark, meaning in _DIFFERENCE_MARKS.items() if mark in used]
    return "\n".join([title, _aligned(lines, ("on", "method", "in", "verdict", "")), *notes])


def _figure(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else ""


def _cost(value: float) -> str:
    return "infinite" if math.isinf(value) else _figure(value, "#.6g").rstrip(".")


def _aligned(
    lines: list[dict[str, str]], text: Sequence[str], headers: dict[str, str] | None = None
) -> str:
    """The columns in `text` are set to the left, and figures to the right. Empty ones go."""
    columns = []
    for name in lines[0]:
        if not any(line[name] for line in lines):
            continue
        cells = [(headers or {}).get(name, name), *(line[name] for line in lines)]
        width = max(map(cell_len, cells))
        if name in text:
            columns.append([cell + " " * (width - cell_len(cell)) for cell in cells])
        else:
            columns.append([" " * (width - cell_len(cell)) + cell for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
