"""`aoip benchmark`."""

import os
import platform
from pathlib import Path

from aoip_gym.cli import output
from aoip_gym.cli.options import Json
from aoip_gym.experiments.benchmark import MEASUREMENTS, Row
from aoip_gym.support.checks import MissingExtraError, whole


def command(*, rounds: int = 15, json: Json = False) -> None:
    """Measure the speed against references that run in turn with it. Use an idle machine.

    Args:
        rounds: How often each side runs. Each figure is the median.
    """
    rounds = whole("rounds", rounds, 1)
    rows: list[Row] = []
    for number, measure in enumerate(MEASUREMENTS, 1):
        # A live progress bar has a thread, which would disturb the timings.
        output.say(f"{number}/{len(MEASUREMENTS)} {measure.__doc__}", stderr=True)
        try:
            rows += measure(rounds)
        except MissingExtraError as error:
            output.say(f"Skipped: {error}", stderr=True)
    machine = f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    if json:
        results = [vars(row) | {"met": row.met} for row in rows]
        output.print_json({"machine": machine, "results": results})
        return
    lines = [
        (
            row.what,
            row.detail,
            f"{row.value:.3g} {row.unit}",
            f"{'at least' if row.at_least else 'at most'} {row.target:g}",
            "yes" if row.met else "NO",
        )
        for row in rows
    ]
    output.say(machine)
    headers = ("what", "ours, reference", "measured", "target", "met")
    output.print_table(headers, lines, text_columns=2)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())
