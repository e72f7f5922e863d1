"""The closing tally of a run of packets, such as ``10 packets transmitted, 8 received, 20% loss``.

Its language does not matter where its percentage fits its counts.
"""

import re
from typing import NamedTuple

_COMMA = ",\uff0c\u3001"
_WORDS = rf"[^\d\n{_COMMA}=:]"
# Two counts, and any percentage. A lookahead, since what comes before may resemble the counts.
_FIGURES = re.compile(
    rf"(?<![\w.])(?=(\d{{1,9}}){_WORDS}*[{_COMMA}]{_WORDS}+(?:= )?(\d{{1,9}})\b"
    r"(?:[^%]*?(\d+(?:[.,]\d+)?) ?%)?)"
)
_NAMED_COUNTS = re.compile(
    r"(?i)\b(?:sent|transmitted)[ =:]+(\d{1,9})\b.*?(?:\n.*?)?\breceived[ =:]+(\d{1,9})\b.*"
    r"|\b(\d{1,9}) (?:\w+ )?(?:sent|transmitted)\W+(\d{1,9}) (?:\w+ )?received\b.*"
)
_RECEIVED = r"eceived|mpfangen|eçus|ecibidos|ecebidos"  # With either case of the first letter.
_PING = re.compile(r"(?i)\bping\b|icmp_seq|ttl=")
_HEADING = re.compile(r"PING.*(\d\(\d+\)|data bytes)")  # As in "56(84) bytes of data".
_HEAD = 2**12  # Characters.
_LONGEST = 300  # Characters of a tally.


class ClosingTally(NamedTuple):
    """What a tool counted in one run."""

    sent: int
    received: int


RunEnds = dict[int, ClosingTally | None]
"""The lines at which a log's runs end, each with its tally if it has one."""


def _tally_in(text: str) -> ClosingTally | None:
    if len(text) > _LONGEST or "ttl=" in text.lower():
        return None
    for figures in _FIGURES.finditer(text):
        sent = int(figures[1])
        received = int(figures[2])
        if not 0 < sent >= received:
            continue
        if figures[3]:
            fits = abs(100 * (1 - received / sent) - float(figures[3].replace(",", "."))) <= 1
        else:
            fits = bool(re.search(_RECEIVED, text)) and not re.search(r"\d ?[mu]?s\b", text)
        if fits:
            return ClosingTally(sent, received)
    return None


def _line_start(text: str, at: int) -> int:
    """Where a line begins. After a comma or before a bracket, Windows breaks a tally's line."""
    start = text.rfind("\n", 0, at) + 1
    above = text[max(start - _LONGEST, 0) : start]
    if above.rstrip().endswith(",") or text[start:at].lstrip().startswith("("):
        return start - len(above) + above.rstrip().rfind("\n") + 1
    return start


def _headings(text: str) -> RunEnds:
    """The lines at which ping begins, which end any run that was broken off before its tally."""
    ends: RunEnds = {}
    done = 0
    line = 1
    for found in _HEADING.finditer(text):
        line += text.count("\n", done, found.start())
        done = found.start()
        ends[line] = None
    return ends


def _without_named_counts(text: str, ends: RunEnds) -> tuple[str, RunEnds]:
    """A log's last words are a tally too, if they alone say how many were sent and received."""
    found = [*_NAMED_COUNTS.finditer(text, max(len(text) - _HEAD, 0))]
    if len(found) != 1 or text[found[0].end() :].strip():
        return text, ends
    sent, received = map(int, filter(None, found[0].groups()))
    above = text[: text.rfind("\n", 0, found[0].start()) + 1]
    if not (above.strip() and 0 < sent >= received):
        return text, ends
    return above, ends | {above.count("\n") + 1: ClosingTally(sent, received)}


def without_tallies(text: str) -> tuple[str, RunEnds]:
    """A text with the lines of its tallies left blank, and where its runs end.

    Unless it is the output of ping, a tally must say that its percentage is of losses, or end it.
    """
    marker = rf"(%|{_RECEIVED}).*" if _PING.search(text, 0, _HEAD) else r"% (packet )?los[st].*"
    ends = _headings(text)
    kept: list[str] = []
    done = 0
    line = 1
    for found in re.finditer(marker, text):
        start = max(_line_start(text, found.start()), done)
        if tally := _tally_in(text[start : found.end()]):
            kept += (text[done:start], "\n" * text.count("\n", start, found.end()))
            line += text.count("\n", done, found.end())
            ends[line] = tally
            done = found.end()
    return _without_named_counts("".join([*kept, text[done:]]), ends)
