"""Logs as tools print them: lines with labelled numbers, such as ``seq=3 time=4.1 ms``.

A line's shape is the line with each digit turned to 0. A log has few shapes, so each is parsed
once, and says where the cells are in all the lines that have it.
"""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoip_gym.files.sheets import Sheet
from aoip_gym.files.summaries import aggregate_named
from aoip_gym.logs.cells import MOMENT, Chunk, joined, pieces
from aoip_gym.logs.units import TIME_UNIT

REPLIED = "replied"
"""The column with 0 for a line that tells of a lost packet, and 1 for a reply."""

UNLABELLED = "unlabelled time"
FIRST = "first number"
SENDER = r"node|sensor|dev(ice)?|src|source|sender|mote|host|client|from"
LOSS = (
    r"time[d ]*-?out|unreachable|\blost\b(?!/)|\bdropped\b|no (answer|reply|response)"
    r"|\bnot (received|delivered|acked|acknowledged)\b|\b(no |n)ack\b(?! ?[=:]| req)|bad checksum"
    r"|general failure|(transmit|send) failed|zeitüberschreitung|nicht erreichbar|délai d.attente"
    r"|tiempo de espera|esgotado o tempo|превышен интервал|请求超时|タイムアウト"
    r"|allgemeiner fehler|défaillance générale|error general"
)

_REPLY = r"reply from|icmp_seq|ttl="
# Summaries, and a packet's second reply.
_NO_MEASUREMENT = re.compile(
    r"packets transmitted|(\w+ = \d+, ){2}\w+ = \d+.*%|min/avg/max|DUP\w*!"
)
_MAX_COLUMNS = 100
_MAX_LINE = 2000  # Characters in which labels are looked for.
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_UNIT = rf" ?(?:{TIME_UNIT})\b(?!=)"
_TOKEN = re.compile(
    rf"(?P<text>{MOMENT.pattern}|[0a-fA-F]*(?::[0a-fA-F]*)+:[0a-fA-F]+\b)"
    r"|(?<==)(?P<first>0+)/0+(?![\w./])"  # As in seq=1/256, which gives it in both byte orders.
    rf"|(?P<number>[-+]?0+(?:[.,]0+)?(?:[eE][-+]?0+)?)(?![.,:/-]?0)"
    rf"(?:(?P<time>{_UNIT})| ?(?:dBm?|[kMG]?Hz|°C)\b|(?!\w))"
    rf"|(?P<word>[^\W0](?:[\w./-]*\w)?(?: ?[(\[](?:{TIME_UNIT})[)\]])?)"
    rf"|(?P<code>0(?:[\w./:-]*\w)?)(?:{_UNIT})?"
    r"""|(?P<sign>[=:<])|[^\s"']"""
)
# As in "1ms to load, 40ms to run", where each label comes after its time.
_TRAILING = re.compile(rf"0{_UNIT} +(?:to |for )?[^\W0][\w-]*(?= *[,;)]| *$| per | at )")
_FILLER = re.compile(
    r"(?i)a|the|at|to|of|on|for|with|per|by|is|was|and|after|info|debug|warn(ing)?|error|trace"
    r"|.*\.(jpe?g|png|bmp|tiff?|wav|mp[34])"
)
_VAGUE = re.compile(r"(?i)(time|latency|duration|elapsed|took|in|ms|number|no|id|count)\b.*")


class LabelledValue(NamedTuple):
    """Where in a line a label and its value are.

    Attributes:
        label: A string if it is not in the line.
        kind: "number", "time" or "text".
        signed: Whether a sign such as = joins the two.
    """

    label: slice | str
    value: slice
    kind: str | None
    signed: bool


def _label_before(words: list[re.Match[str]]) -> slice:
    """The last word, and those before it if it says too little alone."""
    first = len(words) - 1
    while first > max(len(words) - 3, 0) and (
        _VAGUE.fullmatch(words[first][0]) or aggregate_named(words[first - 1][0])
    ):
        first -= 1
    return slice(words[first].start(), words[-1].end())


def _word_after(tokens: list[re.Match[str]], at: int) -> int | None:
    """Which token is the word that describes the number before `at`."""
    if at < len(tokens) and tokens[at][0] in ("to", "for", "/"):
        at += 1
    if at >= len(tokens) or tokens[at].lastgroup != "word" or _FILLER.fullmatch(tokens[at][0]):
        return None
    return None if tokens[at + 1 :] and tokens[at + 1][0] in "=<" else at


def _fields(shape: str) -> Iterator[LabelledValue]:
    tokens = [*_TOKEN.finditer(shape)]
    trailing = len(_TRAILING.findall(shape)) > 1
    words: list[re.Match[str]] = []  # Those since the last value or punctuation.
    sign = ""
    used = -1  # The last token that was taken as a label after its number.
    for at, token in enumerate(tokens):
        kind = token.lastgroup
        value = slice(*token.span())
        if at <= used:
            continue
        if kind == "sign":
            sign += token[0]
            continue
        label = _label_before(words) if words else None
        if kind in ("number", "first", "time"):
            if kind != "time":
                kind, value = "number", slice(*token.span(kind))
            after = _word_after(tokens, at + 1)
            if after is not None and (not label or (trailing and kind == "time" and sign != "=")):
                label = slice(*tokens[after].span())
                used = after
            if label:
                yield LabelledValue(label, value, kind, bool(sign and words))
            elif kind == "time":
                yield LabelledValue(UNLABELLED, value, kind, signed=False)
            elif at < 2:
                yield LabelledValue(FIRST, value, kind, signed=False)
        elif kind and label and _is_text_value(shape[label], sign, token[0]):
            yield LabelledValue(label, value, "text", bool(sign))
        elif kind == "word" and not _FILLER.fullmatch(token[0]):
            words = [token] if sign else [*words, token]
            sign = ""
            continue
        words = []
        sign = ""


def _is_text_value(label: str, sign: str, text: str) -> bool:
    if re.fullmatch(rf"(?i)({SENDER})([ _]?(id|name|addr|eui))?", label):
        return bool(sign) or "0" in text or label.lower() == "from"
    return sign == "=" or bool(sign and MOMENT.fullmatch(text))


@functools.lru_cache(maxsize=4096)
def _parsed(shape: str) -> tuple[list[LabelledValue], str]:
    """A line's fields, and its cell in the column of replies."""
    shape = shape[:_MAX_LINE]
    fields = [*_fields(shape)]
    rest = shape
    labels = [shape[each.label] for each in fields if isinstance(each.label, slice)]
    if _NO_MEASUREMENT.search(shape) or (len(labels) > 1 and all(map(aggregate_named, labels))):
        return [], ""
    for label, _, kind, signed in fields:  # Neither lost=0 nor timeout=5s tells of a loss.
        if isinstance(label, slice) and (kind == "number" or (kind == "time" and signed)):
            rest = rest.replace(shape[label], "", 1)
    if re.search(LOSS, rest, re.IGNORECASE):
        return [each for each in fields if each.kind != "time" or each.signed], "0"
    if not is_reply(shape):
        return fields, ""
    answered = "ttl=" in shape.lower() or any(each.kind == "time" for each in fields)
    return fields, "1" if answered else "0"


def _shapes(lines: Sequence[str]) -> list[str]:
    text = "\0".join(lines).replace("\xa0", " ").encode(errors="replace").translate(_ZEROS).decode()
    return text.split("\0")[: len(lines)]


def is_labelled(line: str) -> bool:
    """Whether a line clearly labels a number, and is no mere row with a word in it."""
    fields, _ = _parsed(_shapes([line])[0])
    named = [each for each in fields if isinstance(each.label, slice) and each.kind != "text"]
    timed = any(each.kind == "time" for each in fields)
    return any(each.signed or timed for each in named)


def is_reply(line: str) -> bool:
    """Whether a line answers an echo request, as those of ping do."""
    return bool(re.search(_REPLY, line, re.IGNORECASE))


def labelled_columns(lines: Sequence[str]) -> dict[str, str]:
    """The cells under each label, with a blank for a line that lacks it."""
    alike = defaultdict(list)
    sizes = Counter[str]()
    for row, shape in enumerate(_shapes(lines)):
        alike[shape].append(row)
    found: dict[str, dict[int, str]] = defaultdict(dict)
    for shape, rows in alike.items():
        fields, replied = _parsed(shape)
        for label, value, _, _ in fields:
            cells = {row: lines[row][value] for row in rows}
            titled = {label if isinstance(label, str) else shape[label]: cells}
            if isinstance(label, slice) and "0" in shape[label]:  # The shape hides its digits.
                titled = defaultdict(dict)
                for row, cell in cells.items():
                    titled[lines[row][label]][row] = cell
            for title, own in titled.items():
                while next(iter(own)) in found[title]:  # The line has this label twice.
                    title += " again"
                found[title] |= own
                sizes[title] += len(own)
        if replied:
            found[REPLIED] |= dict.fromkeys(rows, replied)
    kept = {REPLIED, *dict(sizes.most_common(_MAX_COLUMNS))}
    return {
        title: joined([*map(cells.get, range(len(lines)), [""] * len(lines))])
        for title, cells in found.items()
        if title in kept
    }


def line_chunks(sheet: Sheet) -> Iterator[Chunk]:
    """Each line as a row, with its columns by label."""
    for first, piece in pieces(sheet.text):
        lines = piece.split("\n")[:-1]
        yield np.arange(first, first + len(lines)), labelled_columns(lines)
