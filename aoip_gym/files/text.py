"""Reading a user's file as text, in whatever encoding it was saved."""

import codecs
import gzip
import json
import re
import warnings
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from aoip_gym.files.writing import VERSION_KEY, check_version, expanded
from aoip_gym.support.checks import InputError, show, suggest

MAX_BYTES = 2**27

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
ARCHIVE = b"PK\x03\x04"  # As .xlsx and .ods files begin.
_GZIP = b"\x1f\x8b"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
# An accented letter of a Western Windows console, which in Windows-1252 is a sign within a word.
_CONSOLE_LETTER = rb"[\x81-\x84\x87\x88\x94\xa1-\xa4]"
_CONSOLE_WORD = re.compile(
    _CONSOLE_LETTER + rb"((?<=[A-Za-z].)[a-z]{2}|(?<=[a-z]{2}.)[a-z]|(?<=\b[A-Za-z].)[a-z]\b)"
)

# How each format begins, after any comments.
_OPENINGS = {
    "YAML": r"---\s|%YAML|(?=.*:)( *(- .*|\w+:( .*)?)?\r?(\n|\Z)){20}",
    "TOML": r"\[\[?[\w.]+\]\]?\s|\w+ *= *[\[\d\"']",
    "JSON": r"\{|\[\s*\{",
}


def warn(message: str) -> None:
    """Tell the user of something in a file that was left out, changed or guessed."""
    warnings.warn(message, stacklevel=3)


def _decode(content: bytes, encoding: str | None) -> str:
    for mark, marked in _MARKS.items():
        if content.startswith(mark):
            return content.decode(marked)
    if encoding is not None:
        return content.decode(encoding)
    head = re.sub(rb"\0{4,}", b"", content[:200])  # Less what a power cut leaves.
    if 4 * head.count(0) > len(head):  # UTF-16 with no mark.
        return content.decode("utf-16-le" if head[1::2].count(0) > len(head) / 4 else "utf-16-be")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        if not content.decode("utf-8", "ignore").isascii():  # Partly UTF-8, or another script.
            raise
        text = content.decode("cp850" if _CONSOLE_WORD.search(content) else "cp1252")
    # Western words have an accented letter here and there. Other scripts, misread, have runs.
    if run := re.search(r"[^\x00-\x7f\xa0]{3}", text):
        raise UnicodeDecodeError("cp1252", content, run.start(), run.end(), "not Western text")
    return text


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzip, unless that is too large."""
    try:
        with expanded(path).open("rb") as file:
            packed = file.peek(2).startswith(_GZIP)
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a gzip file that is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or 'error').lower()}") from None
    if len(content) > MAX_BYTES:
        verb = "unpacks to more" if packed else "is larger"
        raise InputError(f"{path} {verb} than the limit of {MAX_BYTES >> 20} MB")
    return content


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text. Unless told, it is read as Unicode, or else as Western text."""
    return as_text(path, read_bytes(path), encoding)


def as_text(path: Path, content: bytes, encoding: str | None, zeros: bool = False) -> str:
    """Like `read_text`, given the content. With `zeros`, it may have runs of zero bytes."""
    if content.startswith(ARCHIVE):
        raise InputError(f"{path} is a workbook or an archive, and not text")
    if content.startswith(_OLD_WORKBOOK):
        raise InputError(
            f"{path} is an .xls workbook, or has a password; save the sheet as .xlsx or CSV"
        )
    try:
        text = _decode(content, encoding)
    except LookupError:
        raise InputError(f"unknown encoding {show(encoding)}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding is not None:
            raise InputError(f"{path}, line {line}: this is not valid {encoding}") from None
        raise InputError(
            f"{path}, line {line}: cannot tell the text's encoding; save the file as UTF-8, "
            "or give the encoding, such as cp1251. For a Windows console's output it is cp and "
            "the number that chcp prints, such as cp850 or cp866"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if text.startswith("```"):  # Pasted with its Markdown fence.
        text = re.sub(r"\A```\w*|```\s*\Z", "", text)
    if "\0" in text:
        _check_zeros(path, text, zeros)
    if not text or text.isspace():
        raise InputError(f"{path} is empty")
    return text


def _check_zeros(path: Path, text: str, allowed: bool) -> None:
    """Tell a binary file from a text in which a power cut has left zero bytes."""
    if not text.strip("\0"):
        raise InputError(f"{path} is not a text file: it holds nothing but zero bytes")
    head = text[: 2**16]
    controls = re.findall(r"\x00+|[\x01-\x06\x0e-\x19]", head)
    if len(controls) > len(re.findall(r"\r\n?|\n", head)):
        raise InputError(f"{path} is not a text file")
    if not allowed:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a text file, or is damaged: line {line} has zero bytes")


def refuse_other_formats(path: Path, text: str) -> None:
    """Given a file that could not be read, say so if its format is not that of its suffix."""
    suffix = path.suffix.lower()
    start = re.sub(r"(?m)^\s*#.*", "", text[:4096]).lstrip()
    kind = next((kind for kind, opening in _OPENINGS.items() if re.match(opening, start)), None)
    if suffix in (".yaml", ".yml") or kind == "YAML":
        raise InputError(f"{path} is YAML, which is not read; write it as TOML, JSON or CSV")
    if kind and suffix != f".{kind.lower()}":
        raise InputError(f"{path} seems to be {kind}; end its name in .{kind.lower()}")


def parse_json(path: Path, text: str) -> Any:
    """JSON, in which no key may appear twice."""

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise ValueError(f"{show(key)} appears twice")
            found[key] = value
        return found

    try:
        return json.loads(text, object_pairs_hook=once_each)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def place_of(path: Path, text: str, key: str) -> str:
    """The file and, if it can be found, the line on which a TOML or JSON key stands."""
    found = re.search(rf"""(?<!\w){re.escape(key)}["']?\s*[:=\]]""", text)
    return f"{path}, line {text.count(chr(10), 0, found.start()) + 1}" if found else str(path)


def checked_fields(
    path: Path, text: str, document: Any, required: str, optional: Collection[str]
) -> dict[str, Any]:
    """The fields of a TOML or JSON document, less its format version. None may be unknown."""
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold an object with {required!r}, not {show(document)}")
    fields = dict(document)
    check_version(path, fields.pop(VERSION_KEY, 1))
    known = [required, *optional]
    for key in fields:
        if key not in known:
            place = place_of(path, text, key)
            raise InputError(f"{place}: unknown field {show(key)}; {suggest(key, known)}")
    if required not in fields:
        raise InputError(f"{path} has no {required!r}")
    return fields
