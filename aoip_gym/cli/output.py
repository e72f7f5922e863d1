"""Tables, progress bars and JSON. Results go to standard output, and all else to standard error."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box, progress
from rich.console import Console
from rich.table import Table

from aoip_gym.baselines.catalogue import summary
from aoip_gym.bound import lower_bound
from aoip_gym.evaluation import Evaluation, starvation
from aoip_gym.files.writing import to_json
from aoip_gym.network import Network, fields_of, is_lossy
from aoip_gym.relaxation import TooMuchWorkError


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


def progress_bar() -> progress.Progress:
    """A progress display that leaves nothing behind."""
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )


def print_json(document: Mapping[str, Any]) -> None:
    """Print a document as strict JSON."""
    sys.stdout.write(to_json(document))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print a table whose first columns are text and whose others are figures."""
    prose = text_columns == len(headers)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, leading=int(prose))
    for index, header in enumerate(headers):
        table.add_column(
            header, justify="left" if index < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    console().print(table)


def figure(value: float) -> str:
    """An average age, to six digits."""
    return f"{value:#.6g}".rstrip(".") if math.isfinite(value) else "infinite"


def describe(title: str, network: Network) -> str:
    """One line about a network."""
    parts = [f"{len(network):,} node{'s' * (len(network) > 1)}", f"load {network.load:.3g}"]
    parts += ["lossy"] * is_lossy(network) + [network.on_busy] * (network.on_busy != "drop")
    return f"{title}: {', '.join(parts)}"


def bounds_of(network: Network) -> dict[str, float | None]:
    """The paper's bound, and the tight one unless the network is too large for it."""
    try:
        tight = lower_bound(network, "tight").value
    except TooMuchWorkError:
        tight = None
    return {"lower_bound": lower_bound(network).value, "tight_bound": tight}


def print_comparison(
    title: str, network: Network, results: Mapping[str, Evaluation], json: bool, **extra: Any
) -> None:
    """Print policies' results, best first, and the bounds."""
    bounds = bounds_of(network)
    if json:
        per_node = ("starved", "node_mean_aoip", "node_max_aoip", "node_rates")
        rows = [
            {"policy": name} | summary(result) | {key: getattr(result, key) for key in per_node}
            for name, result in results.items()
        ]
        print_json({**extra, "network": fields_of(network), **bounds, "results": rows})
        return
    ranked = sorted(results.items(), key=lambda pair: pair[1].average_aoip)
    lines = [
        (
            name,
            figure(result.average_aoip),
            "" if result.starved else "exact" if result.exact else f"{result.standard_error:.2g}",
            "" if result.starved else f"{result.ratio:.4f}",
            figure(result.average_aoiu),
            f"{result.wasteful_share:.1%}",
            f"{result.idle_share:.1%}",
        )
        for name, result in ranked
    ]
    paper = lower_bound(network).value
    footer = [
        (name.replace("_", " "), figure(value), "", f"{value / paper:.4f}")
        for name, value in reversed(bounds.items())
        if value is not None
    ]
    say(describe(title, network))
    headers = ("policy", "AWSAoIP", "std. error", "x bound", "AWSAoIU", "wasteful", "idle")
    print_table(headers, [*lines, (), *footer])
    for name, result in ranked:
        if result.starved:
            say(f"{name} {starvation(result)}, so its average is infinite.")
