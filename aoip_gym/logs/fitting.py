"""Fitting a whole network to its logs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from aoip_gym.logs.deliveries import DeliveryFit, fit_deliveries
from aoip_gym.logs.latencies import LatencyFit, fit_latencies
from aoip_gym.logs.series import NodeSeries, read_series
from aoip_gym.network import Network
from aoip_gym.support.paths import PathLike

Header = str | int


@dataclass(frozen=True)
class NodeFit:
    """What the logs say of one node. A node with no trace has a link that never loses."""

    name: str
    latency: LatencyFit
    link: DeliveryFit | None


def fit_node(series: NodeSeries) -> NodeFit:
    """A node's estimates, with their uncertainty."""
    link = None if series.trace is None else fit_deliveries(series.trace)
    return NodeFit(series.name, fit_latencies(series.timings), link)


def network_of(fits: Sequence[NodeFit], foresight: bool = True) -> Network:
    """The network with these nodes, each of weight 1."""
    return Network(
        [fit.latency.chances for fit in fits],
        success_probabilities=[fit.link.success_probability if fit.link else 1 for fit in fits],
        burst_lengths=[fit.link.burst_length if fit.link else None for fit in fits],
        names=[fit.name for fit in fits],
        foresight=foresight,
    )


def fit_network(
    latencies: PathLike | Iterable[PathLike],
    deliveries: PathLike | Iterable[PathLike | None] | None = None,
    *,
    slot: str,
    unit: str | Sequence[str] | None = None,
    column: Header | Sequence[Header] | None = None,
    decimal: str | Sequence[str] | None = None,
    skip: int | Sequence[int] = 0,
    max_latency: str | Sequence[str] | None = None,
    delivery_column: Header | Sequence[Header] | None = None,
    spacing: str | Sequence[str] | None = None,
    by: Header | Sequence[Header] | None = None,
    encoding: str | None = None,
    foresight: bool = True,
) -> Network:
    """Estimate a network from logs. Outliers, and whatever was changed, get a warning.

    From `unit` to `spacing`, each argument takes one value or one per file.

    Args:
        latencies: One log of processing times per node, which is named after its file.
        deliveries: One trace per node: the sequence numbers that arrived, or a column of 0 and 1.
            None stands for a link that never loses.
        slot: A slot's length with its unit, such as ``"10ms"``.
        unit: That of latencies whose header has none: ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``.
        column: The header of the latencies, or their position from 1, if several could be meant.
            ``"end-start"`` is the time between two columns of timestamps.
        decimal: The latencies' decimal mark, ``"."`` or ``","``, if the log leaves it in doubt.
        skip: How many latencies to leave out at the start, as a warm-up.
        max_latency: Leave out latencies above this, such as ``"500ms"``.
        delivery_column: Like `column`, for a trace. ``"status=0"`` also says what an arrival is.
        spacing: The time between a trace's packets, such as ``"100ms"``. One slot by default.
        by: The column that names devices, each of which becomes a node. Latencies and traces are
            then matched by name. Give several if the logs call it differently.
        encoding: For files that are neither Unicode nor Windows-1252.
        foresight: The network's field. A `Scheduler` needs False.
    """
    reading = {name: value for name, value in locals().items() if name != "foresight"}
    return network_of([*map(fit_node, read_series(**reading))], foresight)
