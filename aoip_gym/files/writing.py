"""Writing files atomically, with a format version."""

import contextlib
import csv
import io
import itertools
import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aoip_gym.network.fields import FIELDS
from aoip_gym.support.checks import InputError, show

# The latest. A file carries the earliest that describes it.
FORMAT_VERSION = max(field.version for field in FIELDS.values())
VERSION_KEY = "format_version"

TEXT_MARK = "'"  # Spreadsheets take a cell that starts with this as text.


def check_version(where: object, version: Any) -> int:
    """A file's format version. One from a later release is refused, as we might misread it."""
    text = str(version).removesuffix(".0")
    if text not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{where}: {VERSION_KEY} is {show(version)}, but this release reads up to "
            f"{FORMAT_VERSION}; upgrade aoip-gym if a later one wrote the file"
        )
    return int(text)


def expanded(path: str | os.PathLike[str]) -> Path:
    """A path in which a leading ``~`` is the home folder. ``~nobody-known`` stays as it is."""
    return Path(os.path.expanduser(path))


def make_folder(path: Path) -> None:
    """Make a folder and those above it, unless it is there."""
    try:
        expanded(path).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path} cannot be a folder: a file is in the way") from None


def unused_folder(stem: Path) -> Path:
    """`stem`, or the first of stem-2, stem-3 and so on that does not exist."""
    stem = expanded(stem)
    numbered = (stem.with_name(f"{stem.name}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([stem], numbered) if not each.exists())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It becomes `path` only if the block ends without an error."""
    path = expanded(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    make_folder(path.parent)
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file whole, or leave the old one."""
    with replacing(path) as partial:
        partial.write_bytes(content)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: Mapping[str, Any], version: int = 1) -> str:
    """Strict JSON with a format version, one line per key. Infinite numbers become null."""
    items = _plain({VERSION_KEY: version, **document}).items()
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in items)
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write_json(path: Path, document: Mapping[str, Any], version: int = 1) -> None:
    """Write `to_json` of a document."""
    write_bytes(path, to_json(document, version).encode())


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and (value[:1].isspace() or value.startswith((*"=+-@", TEXT_MARK))):
        return TEXT_MARK + value
    return value


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], version: int = 1) -> None:
    """Write rows as CSV, or as TSV if the path says so. No text in it runs as a formula."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text,
        [*dict.fromkeys(column for row in rows for column in row), VERSION_KEY],
        delimiter="\t" if path.suffix.lower() == ".tsv" else ",",
        # Quoted, text cannot split into a formula where the separator is a semicolon.
        quoting=csv.QUOTE_NONNUMERIC,
    )
    text.write(writer.writer.dialect.delimiter.join(writer.fieldnames) + "\r\n")
    for row in rows:
        writer.writerow({key: _cell(each) for key, each in row.items()} | {VERSION_KEY: version})
    content = text.getvalue()
    # Excel needs the byte-order mark to read anything but ASCII as UTF-8.
    write_bytes(path, content.encode("ascii" if content.isascii() else "utf-8-sig"))
