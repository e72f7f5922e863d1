"""Fitting a whole network, with one log of each kind per node."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aoip_gym.fields import is_sequence
from aoip_gym.files.logs import Log, read_log
from aoip_gym.fitting.columns import warn_of_several_nodes
from aoip_gym.fitting.deliveries import DeliveryFit, fit_deliveries
from aoip_gym.fitting.latencies import LatencyFit, fit_latencies
from aoip_gym.fitting.units import duration, unit_named
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError, choice, real, show, whole

File = str | os.PathLike[str]
Header = str | int

_CHECKS: dict[str, Callable[[str, Any], Any] | None] = {
    "unit": unit_named,
    "column": None,
    "decimal": lambda field, value: choice(field, value, (".", ",")),
    "skip": lambda field, value: whole(field, value, 0),
    "max_latency": duration,
    "delivery_column": None,
    "spacing": duration,
}


@dataclass(frozen=True)
class NodeFit:
    """What the logs say of one node. A node with no trace has a link that never loses."""

    name: str
    latency: LatencyFit
    link: DeliveryFit | None


def _per_node(field: str, values: Any, size: int) -> list[Any]:
    entries = list(values) if is_sequence(values) else [values]
    if len(entries) not in (1, size):
        raise InputError(f"{field} has {len(entries)} values; give one, or one for each of {size}")
    return entries * (size // len(entries))


def _files(field: str, files: Any, optional: bool = False) -> list[Any]:
    entries = list(files) if is_sequence(files) else [files]
    valid = (isinstance(each, str | os.PathLike) or (optional and each is None) for each in entries)
    if not entries or not all(valid):
        raise InputError(f"{field} must be files, one for each node, not {show(files)}")
    return [None if each is None else Path(each) for each in entries]


def _names(paths: list[Path]) -> list[str]:
    """The files' stems, or else the first of their folders or paths that tell them apart."""
    spellings = (
        [path.stem for path in paths],
        [path.parent.name for path in paths],
        [(path.parent / path.stem).as_posix() for path in paths],
    )
    apart = (names for names in spellings if all(names) and len({*names}) == len(names))
    return next(apart, [f"{path.stem}-{number}" for number, path in enumerate(paths, 1)])


def _traces(deliveries: Any, logs: list[Path]) -> list[Path | None]:
    if deliveries is None:
        return [None] * len(logs)
    traces = _files("deliveries", deliveries, optional=True)
    if len(traces) != len(logs):
        raise InputError(
            f"there are {len(logs)} files of latencies and {len(traces)} of deliveries; give one "
            "of each for each node, with None for a link that never loses"
        )
    stems = [log.stem for log in logs]
    for log, trace in zip(logs, traces, strict=True):
        if trace and trace.stem != log.stem and trace.stem in stems:
            raise InputError(f"{trace} is paired with {log}; list both kinds in the same order")
    return traces


def _settings(given: Mapping[str, Any], size: int) -> list[dict[str, Any]]:
    """Each node's checked settings, with None for one that is not given."""
    nodes: list[dict[str, Any]] = [{} for _ in range(size)]
    for field, check in _CHECKS.items():
        for node, entry in zip(nodes, _per_node(field, given[field], size), strict=True):
            node[field] = entry if entry is None or check is None else check(field, entry)
    return nodes


def fit_nodes(
    latencies: Any, deliveries: Any, slot: str, encoding: str | None, **given: Any
) -> Iterator[NodeFit]:
    """Each node's estimates, with their uncertainty. It takes all of `fit_network`'s arguments."""
    logs, length = _files("latencies", latencies), duration("slot", slot)
    nodes = zip(_names(logs), logs, _traces(deliveries, logs), strict=True)
    for (name, path, trace), own in zip(nodes, _settings(given, len(logs)), strict=True):
        spacing = real("spacing, in slots,", float((own["spacing"] or length) / length), 1e-6, 1e9)
        latency = fit_latencies(
            _read(path, encoding, own["decimal"], fractions=True),
            length,
            column=own["column"],
            unit=own["unit"],
            skip=own["skip"] or 0,
            max_latency=own["max_latency"],
        )
        link = None
        if trace is not None:
            log = _read(trace, encoding, None, fractions=False)
            link = fit_deliveries(log, column=own["delivery_column"], spacing=spacing)
        yield NodeFit(name, latency, link)


def _read(path: Path, encoding: str | None, decimal: str | None, fractions: bool) -> Log:
    log = read_log(path, encoding, decimal, fractions)
    warn_of_several_nodes(log)
    return log


def network_of(fits: Sequence[NodeFit]) -> Network:
    """The network with these nodes, each of weight 1."""
    return Network(
        [fit.latency.chances for fit in fits],
        success_probabilities=[fit.link.success_probability if fit.link else 1 for fit in fits],
        burst_lengths=[fit.link.burst_length if fit.link else None for fit in fits],
        names=[fit.name for fit in fits],
    )


def fit_network(
    latencies: File | Iterable[File],
    deliveries: File | Iterable[File | None] | None = None,
    *,
    slot: str,
    unit: str | Sequence[str] | None = None,
    column: Header | Sequence[Header] | None = None,
    decimal: str | Sequence[str] | None = None,
    skip: int | Sequence[int] = 0,
    max_latency: str | Sequence[str] | None = None,
    delivery_column: Header | Sequence[Header] | None = None,
    spacing: str | Sequence[str] | None = None,
    encoding: str | None = None,
) -> Network:
    """Estimate a network from logs. Outliers, and whatever was changed, get a warning.

    From `unit` to `spacing`, each argument takes one value or one per node.

    Args:
        latencies: One log of processing times per node, which is named after its file.
        deliveries: One trace per node: the sequence numbers that arrived, or a column of 0 and 1.
            None stands for a link that never loses.
        slot: A slot's length with its unit, such as ``"10ms"``.
        unit: That of latencies whose header has none: ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``.
        column: The header of the latencies, or their position from 1, if several could be meant.
        decimal: The latencies' decimal mark, ``"."`` or ``","``, if the log leaves it in doubt.
        skip: How many latencies to leave out at the start, as a warm-up.
        max_latency: Leave out latencies above this, such as ``"500ms"``.
        delivery_column: Like `column`, for a trace.
        spacing: The time between a trace's packets, such as ``"100ms"``. One slot by default.
        encoding: For files that are neither Unicode nor Windows-1252.
    """
    return network_of([*fit_nodes(**locals())])
