"""A trace of several runs: putting them end to end, and checking each against its tally."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs.counters import positions_of
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.tallies import ClosingTally
from aoip_gym.support.arrays import Floats, Ints


def _runs(log: Log, rows: Ints) -> Iterator[tuple[Ints, int, ClosingTally | None]]:
    """Those of the `rows` that are in each run, with its last line and its tally."""
    *ended, rest = np.split(rows, np.searchsorted(log.lines[rows], [*log.run_ends]))
    for run, (line, tally) in zip(ended, log.run_ends.items(), strict=True):
        yield run, line, tally
    yield rest, int(log.lines[-1]), None


def with_unread_lines(log: Log, arrived: Floats) -> Floats:
    """Lines that tell of neither a reply nor a loss are losses, if a tally lacks just so many."""
    lines = log.sheet.text.split("\n")
    arrived = arrived.copy()

    def text_of(row: int) -> str:
        return str(lines[log.lines[row] - 1]).strip()

    def is_remark(row: int) -> bool:
        """Whether a line is no heading, which has an address or ends in a colon."""
        return not re.search(r"\d|:$", text_of(row))

    passed_over = []
    for run, _, tally in _runs(log, np.arange(arrived.size)):
        known = run[~np.isnan(arrived[run])]
        if not known.size:
            continue
        unread = [row for row in run[np.isnan(arrived[run])] if text_of(row)]
        among = [row for row in unread if known[0] < row < known[-1]]
        above = [*itertools.takewhile(is_remark, (row for row in unread[::-1] if row < known[0]))]
        below = [*itertools.takewhile(is_remark, (row for row in unread if row > known[-1]))]
        if tally is None:
            passed_over += among + below
        elif tally.sent - known.size == len(among):
            arrived[among] = 0
        elif tally.sent - known.size == len(above + among + below):
            arrived[above + among + below] = 0
        else:
            passed_over += among
    log.warn_of(passed_over, "tells of neither a reply nor a loss, and is passed over")
    return arrived


def _packets(
    log: Log, counter: Column | None, run: Ints, numbers: Floats, arrived: Floats
) -> tuple[Ints, int]:
    """Which packets of a run arrived, and how many its rows show to have been sent."""
    if counter is None or not run.size:
        return np.flatnonzero(arrived[run]), run.size
    positions = positions_of(log, counter, run, numbers[run].astype(np.int64))
    arrivals = np.sort(positions[arrived[run] != 0])
    return arrivals[np.diff(arrivals, prepend=-1) > 0], int(positions.max()) + 1


def _doubt_of(tally: ClosingTally, arrived: int, sent: int, counted: bool) -> str:
    """What to say of a tally that the lines of its run do not bear out."""
    counts = (
        f"tallies {tally.received:,} of {tally.sent:,} packets, "
        f"but the lines above it show {arrived:,} of {sent:,}"
    )
    if not counted and tally.sent == sent and tally.received >= arrived:
        return ""  # Windows tallies a router's "unreachable" as received.
    if tally.received != arrived or tally.sent < sent:
        return f"{counts}; the lines are followed"
    if arrived and not counted:
        return f"{counts}; the rest are taken as lost at the end"
    return ""


def joined_runs(
    log: Log, counter: Column | None, numbers: Floats, arrived: Floats
) -> tuple[Ints, int]:
    """Which packets arrived, and how many were sent. Rows whose number is NaN are passed over."""
    found = []
    total = 0
    doubts = []
    for run, line, tally in _runs(log, np.flatnonzero(~np.isnan(numbers))):
        arrivals, sent = _packets(log, counter, run, numbers, arrived)
        if tally:
            if doubt := _doubt_of(tally, arrivals.size, sent, counted=counter is not None):
                doubts.append(f"{log.sheet.place(line)} {doubt}")
            if tally.received == arrivals.size and tally.sent > sent:
                if run.size and counter:  # It counts from 0 or 1, so some were lost at the start.
                    arrivals += np.clip(int(numbers[run[0]]) - 1, 0, tally.sent - sent)
                sent = tally.sent
        found.append(total + arrivals)
        total += sent
    if doubts:
        warn(f"{doubts[0]} ({len(doubts):,} in all)")
    return np.concatenate(found), total
