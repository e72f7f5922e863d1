"""The distribution of each node's AoIP."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from aoip_gym.drawing.basics import some_nodes
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.network import Network, mean_times
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, real, show, whole
from aoip_gym.support.paths import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 12
_LEAST_SHARE = 1e-4  # A million slots say little about rarer ages.
_TICKS = 10.0 ** np.arange(-4, 1)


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
    from aoip_gym.drawing.style import MAX_PANELS, figure_for, panel_grid, policy_style, short_name

    labelled, network = _labelled(results)
    shown = _chosen(nodes, network, MAX_PANELS)
    deadlines = _deadlines(deadline, len(network))
    names = {node: network.names[node] if network.names else f"node {node}" for node in shown}
    down, across = panel_grid(len(shown))
    with figure_for(path, 2 + 3.4 * across, 1 + 2.3 * down, [*labelled, *names.values()]) as figure:
        for place, node in enumerate(shown, 1):
            axes = figure.add_subplot(down, across, place)
            for index, (name, result) in enumerate(labelled.items()):
                style: Any = policy_style(index, name) | {"ls": ("-", "--", "-.")[index % 3]}
                if result.unmet:
                    style["label"] += "\n(misses a throughput)"
                axes.step(*_shares(result, node), where="post", lw=1.3, **style)
            if deadlines:
                axes.axvline(deadlines[node], color="black", ls=":", lw=1, label="deadline")
            starving = sum(node in each.starved for each in labelled.values())
            title = short_name(names[node], f"node {node}")
            if starving:
                title += f" (starved by {starving} of {len(labelled)})"
            axes.set(title=title, ylim=(_LEAST_SHARE, 1.3), yscale="log", xlim=(0, None))
            axes.set_yticks(_TICKS, [f"{100 * tick:g}%" for tick in _TICKS])
            axes.locator_params(axis="x", integer=True, nbins=6)
            axes.minorticks_off()
            axes.grid(axis="y", alpha=0.3)
        part = f" ({len(shown)} of {len(network):,} nodes)" if len(shown) < len(network) else ""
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


def _chosen(nodes: Any, network: Network, most: int) -> list[int]:
    if nodes is None:
        return some_nodes(mean_times(network), _PANELS)
    given = nodes if isinstance(nodes, Iterable) else [nodes]
    chosen = [whole("each of nodes", each, 0, len(network) - 1) for each in given]
    if not 0 < len(chosen) <= most:
        raise InputError(f"nodes must list 1 to {most} nodes, not {len(chosen):,}")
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
