"""The distribution of each node's AoIP."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from aoip_gym.evaluation import Evaluation
from aoip_gym.network import Network, mean_times
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, real, show, whole
from aoip_gym.support.paths import PathLike, user_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS, _MAX_PANELS = 12, 60
_LEAST_SHARE = 1e-4  # A million slots say little about rarer ages.


def plot_ages(
    results: Evaluation | Mapping[str, Evaluation],
    path: PathLike | None = None,
    *,
    deadline: float | Sequence[float] | None = None,
    nodes: Iterable[int] | None = None,
) -> "Figure":
    """Draw the share of slots in which AoIP exceeds each age, with one panel per node.

    Args:
        results: What `evaluate` returned, or several such on one network, by label.
        path: Where to save the picture. Without it, the figure is only returned.
        deadline: An age to mark: one, or one per node.
        nodes: The numbers of the nodes to draw. By default all, or 12 that range from the fastest
            processor to the slowest.
    """
    from aoip_gym.drawing.style import COLOURS, figure_for, legend_text, node_title

    labelled, network = _labelled(results)
    shown, deadlines = _chosen(nodes, network), _deadlines(deadline, len(network))
    across = min(len(shown), 2 if len(shown) == 4 else 3)
    down = math.ceil(len(shown) / across)
    names = [*labelled, *(network.names[node] for node in shown if network.names)]
    path = None if path is None else user_path("path", path)
    with figure_for(path, 2 + 3.4 * across, 1 + 2.3 * down, names) as figure:
        for place, node in enumerate(shown):
            axes = figure.add_subplot(down, across, place + 1)
            for index, (name, result) in enumerate(labelled.items()):
                label = legend_text(name, f"policy {index + 1}")
                label += "\n(misses a throughput)" * bool(result.unmet)
                style: Any = {"color": COLOURS[index % 10], "ls": ("-", "--", "-.")[index % 3]}
                axes.step(*_shares(result, node), where="post", lw=1.3, label=label, **style)
            if deadlines:
                axes.axvline(deadlines[node], color="black", ls=":", lw=1, label="deadline")
            _frame(axes, node_title(network, node), labelled, node)
        part = f" ({len(shown)} of {len(network):,} nodes)" * (len(shown) < len(network))
        figure.supxlabel(f"age in slots{part}", size=10)
        figure.supylabel("share of slots with a higher AoIP", size=10)
        if isinstance(results, Mapping) or deadlines:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def _labelled(results: Any) -> tuple[dict[str, Evaluation], Network]:
    given = results if isinstance(results, Mapping) else {"AoIP": results}
    if not given or not all(isinstance(each, Evaluation) for each in given.values()):
        raise InputError(
            f"results must be what evaluate returns, or a dictionary of those, not {show(results)}"
        )
    network, *others = {each.network for each in given.values()}
    if others:
        raise InputError("the results are from different networks; plot each network's apart")
    return {str(label): each for label, each in given.items()}, network


def _chosen(nodes: Any, network: Network) -> list[int]:
    if nodes is None:
        order = np.argsort(mean_times(network), kind="stable")
        return sorted(
            {*order[np.linspace(0, len(order) - 1, _PANELS).round().astype(int)].tolist()}
        )
    given = nodes if isinstance(nodes, Iterable) else [nodes]
    chosen = [whole("each of nodes", each, 0, len(network) - 1) for each in given]
    if not 0 < len(chosen) <= _MAX_PANELS:
        raise InputError(f"nodes must list 1 to {_MAX_PANELS} nodes, not {len(chosen):,}")
    return chosen


def _deadlines(deadline: Any, size: int) -> list[float]:
    given = [] if deadline is None else np.ravel(deadline).tolist()
    if len(given) not in (0, 1, size):
        raise InputError(f"deadline has {len(given)} entries for {size:,} nodes")
    return [real("deadline", each, 0, math.inf) for each in given] * (size // max(len(given), 1))


def _shares(result: Evaluation, node: int) -> tuple[Floats, Floats]:
    """Ages from 0, and the share of slots above each, until that is too small to draw."""
    if node in result.starved:
        return np.zeros(0), np.zeros(0)
    counts = result._tally.counts[node]
    shares = 1 - np.append(0, counts.cumsum()) / counts.sum()
    end = int((shares >= _LEAST_SHARE).sum()) + 1
    return np.arange(end) * 2.0 ** result._tally.shifts[node], shares[:end].clip(_LEAST_SHARE / 2)


def _frame(axes: "Axes", title: str, results: Mapping[str, Evaluation], node: int) -> None:
    starving = sum(node in each.starved for each in results.values())
    title += f" (starved by {starving} of {len(results)})" * bool(starving)
    axes.set(title=title, ylim=(_LEAST_SHARE, 1.3), yscale="log", xlim=(0, None))
    ticks = 10.0 ** np.arange(-4, 1)
    axes.set_yticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    axes.locator_params(axis="x", integer=True, nbins=6)
    axes.minorticks_off()
    axes.grid(axis="y", alpha=0.3)
