"""Reading the logs of a whole network into each node's series, to fit or to replay them."""

import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from aoip_gym.files.text import warn
from aoip_gym.logs.columns import unknown
from aoip_gym.logs.devices import devices_in
from aoip_gym.logs.log import Log
from aoip_gym.logs.reading import read_log
from aoip_gym.logs.timings import Timings, read_timings
from aoip_gym.logs.traces import Trace, read_trace
from aoip_gym.logs.units import duration, unit_named
from aoip_gym.network.fields import is_sequence
from aoip_gym.support.checks import InputError, choice, no_unknown_arguments, real, show, whole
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
            first = math.ceil(start * size)
            last = math.ceil(stop * size)
            if first >= last:
                raise InputError(f"{source} is too short to be divided")
            return first, last

        measured = self.timings.measured
        trace = self.trace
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


def _listed(values: Any) -> list[Any]:
    return list(values) if is_sequence(values) else [values]


def _files(field: str, files: Any, optional: bool = False) -> list[Any]:
    entries = _listed(files)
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
    """Each file's checked settings, less those that are not given."""
    files: list[dict[str, Any]] = [{} for _ in range(size)]
    for field, check in checks.items():
        entries = _listed(given.get(field))
        if (count := len(entries)) not in (1, size):
            raise InputError(f"{field} has {count} values; give one, or one for each of {size}")
        for own, entry in zip(files, itertools.cycle(entries)):
            if entry is not None:
                own[field] = check(field, entry) if check else entry
    return files


def _read_into(
    found: dict[str, _Found], kind: str, devices: dict[str, Log], read: Callable[[Log], _Found]
) -> None:
    """Read the devices of one file, which then counts as done."""
    with working("Reading its columns", len(devices), "devices") as task:
        for name, log in devices.items():
            if name in found:
                raise InputError(f"{show(name)} is in two files of {kind}; join them into one")
            found[name] = read(log)
            task.advance_by(1)
    advance_by(1)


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
        warn(f"left out the deliveries of {show(strangers)}, for lack of latencies")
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
    known = [*_OF_LATENCIES, *_OF_TRACES, "by", "encoding"]
    no_unknown_arguments(given.keys() - known, known)
    logs = _files("latencies", latencies)
    length = duration("slot", slot)
    paths = [None] * len(logs) if deliveries is None else _files("deliveries", deliveries, True)
    by = [] if by is None else _listed(by)
    if not by:
        _check_pairs(logs, paths)
    names = _names(logs)
    files = [path for path in paths if path]
    own_names = iter(_names(files))
    trace_names = [next(own_names) if path else "" for path in paths] if by else names
    of_logs = _settings(given, _OF_LATENCIES, len(logs))
    of_traces = _settings(given, _OF_TRACES, len(paths))
    undivided: list[tuple[str, InputError]] = []  # The files that have no column `by`.

    def devices(
        path: Path, name: str, column: Any, decimal: str | None, fractions: bool
    ) -> dict[str, Log]:
        log = read_log(path, encoding, decimal, fractions, asked=(column, *by))
        if not (found := devices_in(log, by)) and by:
            undivided.append((name.casefold(), unknown(log, by[0])))
        return found or {name: log}

    timings: dict[str, Timings] = {}
    traces: dict[str, Trace] = {}
    heard: list[str] = []  # The devices that have a trace.
    with working("Reading logs", len(logs) + len(files), "files"):
        for path, name, own in zip(logs, names, of_logs, strict=True):
            found = devices(path, name, own.get("column"), own.pop("decimal", None), fractions=True)
            _read_into(timings, "latencies", found, partial(read_timings, slot=length, **own))
        timed = {*map(str.casefold, timings)}
        for trace, name, own in zip(paths, trace_names, of_traces, strict=True):
            column = own.get("delivery_column")
            gap = own.get("spacing", length)
            spacing = real("spacing, in slots,", float(gap / length), 1e-6, 1e9)
            if trace is not None:
                found = devices(trace, name, column, decimal=None, fractions=False)
                heard += found
                found = {key: log for key, log in found.items() if key.casefold() in timed}
                read = partial(read_trace, column=column, spacing=spacing)
                _read_into(traces, "deliveries", found, read)
    paired = timed.intersection(map(str.casefold, heard))
    for name, error in undivided:
        if len(undivided) == len(logs) + len(files) or (name not in paired and None not in paths):
            raise error
    return _matched(timings, traces, heard, lossless=None in paths)
