"""Logs in JSON: a record to a line, or an array of records."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoip_gym.files.sheets import Sheet
from aoip_gym.logs.cells import Chunk, joined, pieces
from aoip_gym.logs.lines import labelled_columns
from aoip_gym.support.checks import InputError
from aoip_gym.support.progress import advance_by

# Numbers stay as they were written, since a float would round a timestamp.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_SPACE = re.compile(r"(?:[\s,]+|\]\s*\[(?=\s*\{))*")  # Also where two arrays of records are joined.
_OPENING = re.compile(r'\{\s*"')
_DOCUMENT = re.compile(r'\s*(\{\s*"|"[\[{](\\.|[^"\n\\])*("\s*)?\Z)')
_BATCH = 5000  # Records.
_MAX_KEYS = 100  # Of one object.
_MAX_ITEMS = 4  # Of a list within a record.
_MAX_DEPTH = 8


def _record(line: str) -> dict[str, Any] | None:
    try:
        return _DECODER.decode(line.strip().rstrip(",")) if line.lstrip()[:1] == "{" else None
    except (ValueError, RecursionError):
        return None


def _record_within(line: str) -> tuple[dict[str, Any], str]:
    """The record in a line, which is empty if there is none, and the rest of the line."""
    if opening := _OPENING.search(line):
        with contextlib.suppress(ValueError, RecursionError):
            record, end = _DECODER.raw_decode(line, opening.start())
            return record, line[: opening.start()] + line[end:]
    return {}, line


def _unquoted(value: Any) -> Any:
    """The array or record that a string holds, or else the value itself."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        with contextlib.suppress(ValueError, RecursionError):
            return _DECODER.decode(value)
    return value


def has_prefixed_records(head: str) -> bool:
    """Whether lines at the start of a text hold a record, as after a timestamp."""
    return any(record for record, _ in map(_record_within, head.splitlines()))


def is_json_document(head: str) -> bool:
    """Whether a text begins as an array or an object does, or as a string that holds one."""
    return is_json_array(head) or bool(_DOCUMENT.match(head))


def is_json_lines(head: str) -> bool:
    """Whether most lines at the start of a text are each a whole record."""
    lines = [line for line in head.splitlines() if line.strip()]
    found = sum(_record(line) is not None for line in lines)
    return len(lines) > 1 and 2 * found >= len(lines) and not is_json_array(head)


def is_json_array(head: str) -> bool:
    """Whether a text begins as an array does, and not as a line with a time in brackets."""
    value = r'-?[\d.eE+-]+|"[\d.]+ ?\w{0,2}"|true|false|null'
    return bool(re.match(rf'\s*\[\s*(\{{\s*"|\[|({value})\s*,)', head))


def _columns(values: list[Any], title: str = "", depth: int = 0) -> dict[str, str]:
    """The cells under each dotted name."""
    kinds = {*map(type, values)}
    columns = {}
    if kinds == {str}:
        return {title: joined(values)} if any(values) else {}
    if kinds - {dict, list}:
        words = {True: "true", False: "false", None: "null"}
        cells = ["" if isinstance(each, dict | list) else words.get(each, each) for each in values]
        columns = _columns(cells, title)
    if kinds & {dict, list} and depth < _MAX_DEPTH:
        records = values if kinds == {dict} else [*map(_as_record, values)]
        for key in [*dict.fromkeys(itertools.chain.from_iterable(records))][:_MAX_KEYS]:
            name = f"{title}.{key}" if title else str(key)
            columns |= _columns([each.get(key, "") for each in records], name, depth + 1)
    return columns


def _as_record(value: Any) -> dict[Any, Any]:
    if isinstance(value, list):
        return dict(enumerate(value[:_MAX_ITEMS]))
    return value if isinstance(value, dict) else {}


def json_line_chunks(sheet: Sheet) -> Iterator[Chunk]:
    """Each line's record as a row."""
    faulty: list[int] = []
    for first, piece in pieces(sheet.text):
        lines = piece.split("\n")[:-1]
        try:
            records = _DECODER.decode(f"[{','.join(lines)}]")
        except (ValueError, RecursionError):
            records = []
        if len(records) != len(lines) or {*map(type, records)} != {dict}:
            records = [*map(_record, lines)]
            faulty += (first + i for i, r in enumerate(records) if r is None and lines[i].strip())
        rows = np.flatnonzero([each is not None for each in records])
        yield first + rows, _columns([each for each in records if each is not None])
    sheet.warn_of(faulty, "is not JSON, and is left out")


def prefixed_record_chunks(sheet: Sheet) -> Iterator[Chunk]:
    """Each line as a row, with what is labelled beside its record and then the record's fields."""
    for first, piece in pieces(sheet.text):
        lines = piece.split("\n")[:-1]
        records, rests = zip(*map(_record_within, lines), strict=True)
        yield np.arange(first, first + len(lines)), labelled_columns(rests) | _columns([*records])


def _values(sheet: Sheet) -> Iterator[Any]:
    """The items of an array, or values that follow one another, one at a time."""
    text = sheet.text.rstrip()
    array = text.lstrip().startswith("[")
    if array and not text.endswith("]"):
        raise InputError(f"{sheet.name}: not valid JSON: the array is never closed")
    at = text.index("[") + 1 if array else 0
    end = len(text) - 1 if array else len(text)
    told = 0
    try:
        while (at := _SPACE.match(text, at).end()) < end:  # type: ignore[union-attr]
            value, at = _DECODER.raw_decode(text, at)
            yield value
            if at - told > 2**17:
                advance_by(at - told)
                told = at
    except json.JSONDecodeError as error:
        place = f"{sheet.name}, line {error.lineno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{sheet.name} is nested too deeply") from None


def _arrays(value: Any, title: str = "") -> dict[str, list[Any]]:
    value = _unquoted(value)
    if not isinstance(value, dict):
        return {title: value} if isinstance(value, list) and value else {}
    named = (_arrays(each, f"{title}.{key}" if title else key) for key, each in value.items())
    return {name: array for arrays in named for name, array in arrays.items()}


def _records_within(document: Any) -> list[Any]:
    """The rows of a lone object: those of its longest arrays, side by side."""
    arrays = _arrays(document)
    longest = max(map(len, arrays.values()), default=0)
    arrays = {name: each for name, each in arrays.items() if len(each) == longest}
    rows = zip(*arrays.values(), strict=True)
    return [dict(zip(arrays, row, strict=True)) for row in rows] or [document]


def json_chunks(sheet: Sheet) -> Iterator[Chunk]:
    """Each record of a document as a row, counted from 1."""
    values = _values(sheet)
    first = 1
    while records := [*itertools.islice(values, _BATCH)]:
        if first == len(records) == 1 and not is_json_array(sheet.text):
            records = _records_within(records[0])
        yield np.arange(first, first + len(records)), _columns(records)
        first += len(records)
