"""Reading the logs of a whole network into each node's series, to fit or to replay them."""

import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from aoip_gym.fields import is_sequence
from aoip_gym.files.logs import Log, read_log
from aoip_gym.fitting.columns import unknown
from aoip_gym.fitting.devices import devices_in
from aoip_gym.fitting.timings import Timings, read_timings
from aoip_gym.fitting.traces import Trace, read_trace
from aoip_gym.fitting.units import duration, unit_named
from aoip_gym.support.checks import InputError, choice, real, show, whole
from aoip_gym.support.progress import advance_by, working

_Found = TypeVar("_Found")
_Checks = Mapping[str, Callable[[str, Any], Any] | None]

_OF_LATENCIES: _Checks = {
    "unit": unit_named,
    "column": None,
    "decimal": lambda field, value: choice(field, value, (".", ",")),
    "skip": lambda field, value: whole(field, value, 0),
    "max_latency": duration,
}
_OF_TRACES: _Checks = {"delivery_column": None, "spacing": duration}


@dataclasses.dataclass(frozen=True)
class NodeSeries:
    """What was measured of one node, in its logged order. With no trace, its link never loses."""

    name: str
    timings: Timings
    trace: Trace | None

    def part(self, start: float, stop: float) -> "NodeSeries":
        """Both series between two shares of their length. The first half is from 0 to 0.5."""

        def span(size: int, source: str) -> tuple[int, int]:
            first, last = math.ceil(start * size), math.ceil(stop * size)
            if first >= last:
                raise InputError(f"{source} is too short to be divided")
            return first, last

        measured, trace = self.timings.measured, self.trace
        first, last = span(measured.size, self.timings.source)
        timings = dataclasses.replace(self.timings, measured=measured[first:last])
        if trace is not None:
            first, last = span(trace.sent, trace.source)
            arrivals = trace.arrivals[(first <= trace.arrivals) & (trace.arrivals < last)] - first
            if not arrivals.size:
                raise InputError(
                    f"{trace.source}: none of packets {first + 1:,} to {last:,} arrived"
                )
            trace = dataclasses.replace(trace, arrivals=arrivals, sent=last - first)
        return NodeSeries(self.name, timings, trace)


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


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _names(paths: list[Path]) -> list[str]:
    """The files' stems, or else the first of their folders or paths that tell them apart."""
    paths = [*map(_unpacked, paths)]
    spellings = (
        [path.stem for path in paths],
        [path.parent.name for path in paths],
        [(path.parent / path.stem).as_posix() for path in paths],
    )
    apart = (names for names in spellings if all(names) and len({*names}) == len(names))
    return next(apart, [f"{path.stem}-{number}" for number, path in enumerate(paths, 1)])


def _check_pairs(logs: list[Path], traces: list[Path | None]) -> None:
    if len(traces) != len(logs):
        raise InputError(
            f"there are {len(logs)} files of latencies and {len(traces)} of deliveries; give one "
            "of each for each node, with None for a link that never loses, "
            "or name the devices' column with --by"
        )
    stems = [_unpacked(log).stem for log in logs]
    for log, stem, trace in zip(logs, stems, traces, strict=True):
        if trace and _unpacked(trace).stem in {*stems} - {stem}:
            raise InputError(f"{trace} is paired with {log}; list both kinds in the same order")


def _settings(given: Mapping[str, Any], checks: _Checks, size: int) -> list[dict[str, Any]]:
    """Each file's checked settings, with None for one that is not given."""
    files: list[dict[str, Any]] = [{} for _ in range(size)]
    for field, check in checks.items():
        for own, entry in zip(files, _per_node(field, given.get(field), size), strict=True):
            own[field] = entry if entry is None or check is None else check(field, entry)
    return files


class _Reader:
    """Opens logs, and takes them apart by device if `by` has columns."""

    def __init__(self, encoding: str | None, by: Any) -> None:
        self.encoding = encoding
        self.by = [] if by is None else list(by) if is_sequence(by) else [by]
        self.undivided: dict[str, InputError] = {}
        self.divided = False

    def devices(
        self, path: Path, name: str, column: Any, decimal: str | None, fractions: bool
    ) -> dict[str, Log]:
        by_position = any(str(each).partition("=")[0].isdigit() for each in (column, *self.by))
        log = read_log(path, self.encoding, decimal, fractions, by_position)
        devices = devices_in(log, self.by)
        self.divided |= devices is not None
        if self.by and devices is None:
            self.undivided[name.casefold()] = unknown(log, self.by[0])
        return devices or {name: log}


def _each(devices: dict[str, Log], read: Callable[[Log], _Found]) -> list[tuple[str, _Found]]:
    """Read the devices of one file, which then counts as done."""
    found = []
    with working("Reading its columns", len(devices), "devices") as task:
        for name, log in devices.items():
            found.append((name, read(log)))
            task.advance_by(1)
    advance_by(1)
    return found


def _by_name(found: list[tuple[str, _Found]], kind: str) -> dict[str, _Found]:
    named: dict[str, _Found] = {}
    for name, each in found:
        if name in named:
            raise InputError(f"{show(name)} is in two files of {kind}; join them into one")
        named[name] = each
    return named


def _matched(
    timings: dict[str, Timings], traces: dict[str, Trace], heard: list[str], lossless: bool
) -> list[NodeSeries]:
    """Each device with the trace of its name, in any case. With `lossless`, it may have none."""
    folded = {name.casefold(): trace for name, trace in traces.items() if name not in timings}
    own = {name: traces.get(name, folded.get(name.casefold())) for name in timings}
    if not lossless and (missing := [name for name, trace in own.items() if trace is None]):
        raise InputError(
            f"there are latencies of {show(missing)} but no deliveries, which are of "
            f"{show(heard)}; if their links never lose, add none to the deliveries"
        )
    if strangers := [name for name in heard if name not in traces]:
        warnings.warn(
            f"left out the deliveries of {show(strangers)}, for lack of latencies", stacklevel=2
        )
    return [NodeSeries(name, timings[name], trace) for name, trace in own.items()]


def read_series(
    latencies: Any,
    deliveries: Any = None,
    *,
    slot: str,
    by: Any = None,
    encoding: str | None = None,
    **given: Any,
) -> list[NodeSeries]:
    """Each node's latencies and outcomes. It takes all of `fit_network`'s arguments."""
    for field in given.keys() - {*_OF_LATENCIES, *_OF_TRACES}:
        raise TypeError(f"unexpected keyword argument {field!r}")
    logs, length, reader = (
        _files("latencies", latencies),
        duration("slot", slot),
        _Reader(encoding, by),
    )
    paths = [None] * len(logs) if deliveries is None else _files("deliveries", deliveries, True)
    if not reader.by:
        _check_pairs(logs, paths)
    names, files = _names(logs), [path for path in paths if path]
    own_names = iter(_names(files))
    trace_names = [next(own_names) if path else "" for path in paths] if reader.by else names
    of_logs = _settings(given, _OF_LATENCIES, len(logs))
    of_traces = _settings(given, _OF_TRACES, len(paths))
    timings: list[tuple[str, Timings]] = []
    traces: list[tuple[str, Trace]] = []
    heard: list[str] = []
    with working("Reading logs", len(logs) + len(files), "files"):
        for path, name, own in zip(logs, names, of_logs, strict=True):
            devices = reader.devices(path, name, own["column"], own.pop("decimal"), True)
            timings += _each(devices, functools.partial(read_timings, slot=length, **own))
        known = {name.casefold() for name, _ in timings}
        for trace, name, own in zip(paths, trace_names, of_traces, strict=True):
            spacing = real(
                "spacing, in slots,", float((own["spacing"] or length) / length), 1e-6, 1e9
            )
            if trace is not None:
                devices = reader.devices(trace, name, own["delivery_column"], None, False)
                heard += devices
                read = functools.partial(read_trace, column=own["delivery_column"], spacing=spacing)
                traces += _each(
                    {k: log for k, log in devices.items() if k.casefold() in known}, read
                )
    both = known.intersection(map(str.casefold, heard))
    for name, error in reader.undivided.items():
        if not reader.divided or (name not in both and None not in paths):
            raise error
    named = _by_name(timings, "latencies"), _by_name(traces, "deliveries")
    return _matched(*named, heard, lossless=None in paths)
