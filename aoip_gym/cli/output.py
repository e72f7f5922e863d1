"""Tables and JSON. Results go to standard output, and all else to standard error."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from aoip_gym.files.writing import to_json


def console(stderr: bool = False) -> Console:
    """A console on which names stay text. In a pipe or a file, lines are not folded."""
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")
    width = None if stream.isatty() else 160
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def say(text: str, stderr: bool = False) -> None:
    """Print a line."""
    console(stderr).print(text, soft_wrap=True)


def print_json(document: Mapping[str, Any]) -> None:
    """Print a document as strict JSON."""
    sys.stdout.write(to_json(document))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print a table whose first columns are text and whose others are figures."""
    prose = text_columns == len(headers)
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        leading=int(prose),
    )
    for index, header in enumerate(headers):
        table.add_column(
            header, justify="left" if index < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    console().print("", table, "")


def print_columns(columns: Mapping[str, Sequence[str]]) -> None:
    """Print a table that is given as its columns, by header."""
    print_table(list(columns), zip(*columns.values(), strict=True))


def figure(value: float) -> str:
    """An average age, to six digits."""
    return f"{value:#.6g}".rstrip(".") if math.isfinite(value) else "infinite"
