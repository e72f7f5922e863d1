"""A policy's long-run averages against measured latencies and losses."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.evaluation.measuring import measure
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.evaluation.run_length import (
    BATCHES,
    COMPILED_SLOTS,
    PYTHON_SLOTS,
    RunLength,
    choose_length,
)
from aoip_gym.evaluation.running import hand_over_of, is_compiled, with_options
from aoip_gym.evaluation.summary import summarise
from aoip_gym.live.logged import CompiledReplay, PythonReplay
from aoip_gym.logs.series import NodeSeries, read_series
from aoip_gym.network import Network, listed_nodes, mean_chances, mean_times, shows_fading
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.checks import InputError, show, whole
from aoip_gym.support.paths import PathLike

# The most that a run takes without being asked.
_MAX_NODE_SLOTS = 10**9
_MAX_PYTHON_SLOTS = 10**6

_OTHER_SCALE = 4  # Mean times that differ by this factor suggest another length of slot.


class Replay(Evaluation):
    """What `replay` measured, with the fields of `evaluate`'s result.

    The bound is the model's, so logs that are kinder than the model can beat it.
    """

    def __str__(self) -> str:
        return "Replayed: " + super().__str__().replace("unreliable: it is below", "the logs beat")


def replay(
    policy: Any,
    network: NetworkLike,
    latencies: PathLike | Iterable[PathLike],
    deliveries: PathLike | Iterable[PathLike | None] | None = None,
    *,
    slot: str,
    slots: int | None = None,
    seed: int = 0,
    **reading: Any,
) -> Evaluation:
    """Run a policy against logs, in place of the network's processing times and losses.

    A node's k-th service takes its k-th latency, and its link follows its trace slot by slot. Both
    start again at their end. The policy knows only the network. A link that the model cannot
    explain is guarded as in a `Scheduler`, with a warning.

    Args:
        policy: Any that `evaluate` takes.
        network: A network, a scenario's name or a file's path.
        latencies: As `fit_network` takes them. They are matched to the nodes by name if they can
            be, and else in order.
        deliveries: Likewise. A link without a trace never loses.
        slot: A slot's length with its unit, such as ``"10ms"``.
        slots: How many slots to measure. By default, enough to play every log.
        seed: Seeds what the logs do not hold: samples, harvests and a randomized policy.
        reading: The other arguments with which `fit_network` reads logs, such as `column`.

    Returns:
        A result like `evaluate`'s. Its standard error is that of the run, and says nothing of how
        other logs would differ.
    """
    network = load_network(network)
    series = in_node_order(read_series(latencies, deliveries, slot=slot, **reading), network)
    warn_of_mismatches(series, network)
    return replay_series(policy, network, series, slots, seed)


def in_node_order(series: Sequence[NodeSeries], network: Network) -> list[NodeSeries]:
    """Each node's series: by name if all are found, and else in the order given."""
    named = {each.name: each for each in series}
    names = network.names or ()
    if names and len({*names}) == len(names) and all(name in named for name in names):
        if others := [name for name in named if name not in names]:
            warnings.warn(f"left out {show(others)}, which the network lacks", stacklevel=3)
        return [named[name] for name in names]
    if len(series) != len(network):
        raise InputError(
            f"the network has {len(network):,} nodes, but the logs have {len(series):,}: "
            f"{show([*named])}"
        )
    if any(
        each.name in names and each.name != name for each, name in zip(series, names, strict=False)
    ):
        raise InputError(
            f"the logs are of {show([*named])} and the nodes are {show([*names])}; "
            "give the logs the nodes' names, or their order"
        )
    return [*series]


def warn_of_mismatches(series: Sequence[NodeSeries], network: Network) -> None:
    """Warn of differences that are more likely the user's slip than the network's drift."""
    chances = mean_chances(network)
    if lossy := [node for node, each in enumerate(series) if not each.trace and chances[node] < 1]:
        warnings.warn(
            f"there is no trace of {listed_nodes(network, lossy)}, so the replay loses none of "
            "their packets, although the network does",
            stacklevel=3,
        )
    ratios = [each.timings.slots.mean() for each in series] / mean_times(network)
    if far := np.flatnonzero(np.maximum(ratios, 1 / ratios) >= _OTHER_SCALE).tolist():
        warnings.warn(
            f"the latencies of {listed_nodes(network, far[:1])} are {ratios[far[0]]:.3g} times the "
            "network's on average; is the slot as long as when the network was fitted?",
            stacklevel=3,
        )


def replay_series(
    policy: Any, network: Network, series: Sequence[NodeSeries], slots: int | None, seed: int
) -> Replay:
    """`replay` of logs that have been read and put in node order."""
    if shows_fading(network):
        raise InputError(
            "replay does not take known fading, since traces hold no levels to show the policy; "
            "give the network known_fading=False"
        )
    policy = with_options(policy, None, None, None)
    seed = whole("seed", seed, 0)
    rng = np.random.default_rng(seed)
    spans = [_span(each) for each in series]
    length = _length(network, series, slots, is_compiled(policy))
    run: CompiledReplay | PythonReplay
    if is_compiled(policy):
        run = CompiledReplay(policy, network, series, rng)
        means = measure(run, network, length, None, detect_cycles=False)
    else:
        run = PythonReplay(policy, network, series, rng)
        with run.caller.seeded(seed):
            means = measure(run, network, length, None, detect_cycles=False)
    summary = dataclasses.replace(summarise(run, network, means, length), needed_slots=None)
    result = Replay(**vars(summary))
    vars(result)["_tally"] = run.tally
    vars(result)["hand_over"] = hand_over_of(policy)
    for message in length.warnings(exact=False, too_short=False):
        warnings.warn(message, stacklevel=3)
    if outages := int(run.tape.plant.surprises["outages"][0]):
        warnings.warn(
            f"the traces lost more packets in a row than the model allows (outages: {outages:,}), "
            "so those links were tried less until they came back, as a Scheduler would",
            stacklevel=3,
        )
    unplayed = run.tape.begun < [each.timings.measured.size for each in series]
    unplayed[[*result.starved]] = False
    if nodes := np.flatnonzero(unplayed | (np.array(spans) > length.slots)).tolist():
        warnings.warn(
            f"{length.slots:,} slots play only a part of the logs of "
            f"{listed_nodes(network, nodes)}; ask for more slots",
            stacklevel=3,
        )
    return result


def _span(series: NodeSeries) -> int:
    """The slots that a node's trace lasts."""
    return math.ceil(series.trace.sent * series.trace.spacing) if series.trace else 1


def _length(
    network: Network, series: Sequence[NodeSeries], slots: int | None, compiled: bool
) -> RunLength:
    """By default whole passes of the longest trace, so that each of its outages counts equally."""
    length = choose_length(network, slots, compiled, 0)
    if slots is not None:
        return length
    counts = np.array([each.timings.measured.size for each in series])
    cycles = optimal_intervals(network) + [each.timings.slots.mean() for each in series]
    least = max(BATCHES * length.slowest, COMPILED_SLOTS if compiled else PYTHON_SLOTS)
    wanted = max(least, 2 * (counts * cycles).max())
    span = max(map(_span, series))
    most = _MAX_NODE_SLOTS // len(network) if compiled else _MAX_PYTHON_SLOTS
    return dataclasses.replace(
        length, slots=min(math.ceil(wanted / span) * span, max(most, 2 * least))
    )
