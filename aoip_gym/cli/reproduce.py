"""`aoip reproduce`."""

from pathlib import Path

from aoip_gym.cli import output
from aoip_gym.cli.options import Json
from aoip_gym.experiments.reproduction import reproduce


def command(
    *,
    out: Path = Path("reproduction"),
    beyond: bool = False,
    slots: int = 1_000_000,
    json: Json = False,
) -> None:
    """Repeat the paper's simulations, and set its claims beside our results.

    Args:
        out: The folder for the figures and their data. Its earlier ones are replaced.
        beyond: Add the planner and the shipped agent, which takes about ten minutes.
        slots: How many slots to measure, unless a run repeats.
    """
    tables = reproduce(out, beyond, slots)
    if json:
        output.print_json(tables)
        return
    lines = [(each["paper"], each["ours"], each["verdict"]) for each in tables["claims"]]
    output.print_table(("the paper", "ours", "verdict"), lines, text_columns=3)
    output.say(f"The figures and their data are in {out}")
