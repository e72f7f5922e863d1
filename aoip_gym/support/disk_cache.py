"""Values on disk by key, for results that are slow to make but can always be made again.

An entry is one file, named after its key, which appears whole by a rename. So any number of
processes can share a folder without a lock. The file begins with a checksum, since a power cut can
leave zeros in a file that was written. A fault of the disk is never an error, only a miss.

A value is a short pickle, followed by the plain bytes of its arrays, which are never held twice.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

_SUFFIX = ".entry"
_FORMAT = "1"  # Part of every name, so that no version reads another's files.
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SLACK = 0.1  # Listing the folder is slow, so it is done after writing this share of the limit.


class DiskCache:
    """A cache that drops the least recently used entries. Making one does not touch the disk.

    Args:
        folders: Entries go to the first that can be written. Those before it are still read, so a
            read-only cache, as in a container image, serves too.
        limit: About how many bytes the written folder may hold.
    """

    def __init__(self, folders: Sequence[Path], limit: int) -> None:
        self._folders = folders
        self._limit = limit
        self._bytes_until_trim = 0.0

    def get(self, key: str) -> Any:
        """What was put under this key, or None if it is absent or damaged."""
        for folder in self._folders:
            path = folder / _file_name(key)
            with contextlib.suppress(OSError), path.open("rb") as file:
                if file.read(_CHECKSUM_BYTES) == _checksum(key, file):
                    _mark_as_used(path)
                    file.seek(_CHECKSUM_BYTES)
                    return _read_value(file)
            if folder == self._written_folder:
                break
        return None

    def put(self, key: str, value: Any) -> None:
        """Keep this if the disk allows. The key must name all that decides the value."""
        folder = self._written_folder
        if folder is None:
            return
        partial = folder / f"partial-{uuid.uuid4().hex}{_SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)  # Anyone may delete a cache at any time.
            with partial.open("w+b") as file:
                file.seek(_CHECKSUM_BYTES)
                _write_value(value, file)
                self._bytes_until_trim -= file.tell()
                checksum = _checksum(key, file)
                file.seek(0)
                file.write(checksum)
            partial.replace(folder / _file_name(key))
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
        if self._bytes_until_trim <= 0:
            self._bytes_until_trim = _SLACK * self._limit
            _trim(folder, self._limit)

    @functools.cached_property
    def _written_folder(self) -> Path | None:
        for folder in self._folders:
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        return None


def _write_value(value: Any, file: BinaryIO) -> None:
    buffers: list[pickle.PickleBuffer] = []
    outline = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    pickle.dump((outline, [each.raw().nbytes for each in buffers]), file)
    for each in buffers:
        file.write(each.raw())


def _read_value(file: BinaryIO) -> Any:
    """NumPy makes the room, since it asks for huge pages, in which lookups are quicker."""
    outline, sizes = pickle.load(file)
    buffers = [np.fromfile(file, np.uint8, size) for size in sizes]
    return pickle.loads(outline, buffers=buffers)


def _file_name(key: str) -> str:
    return hashlib.sha256(f"{_FORMAT} {key}".encode()).hexdigest()[:32] + _SUFFIX


def _checksum(key: str, file: BinaryIO) -> bytes:
    """Of the key and of all that follows the checksum's own place."""
    file.seek(_CHECKSUM_BYTES)
    return hashlib.file_digest(file, lambda: hashlib.sha256(key.encode())).digest()  # type: ignore[call-overload]


def _mark_as_used(path: Path) -> None:
    """By the time of change, since many disks do not record the time of reading."""
    with contextlib.suppress(OSError):
        os.utime(path)


def _trim(folder: Path, limit: int) -> None:
    """Keep the most recently used entries that fit. Other processes may be trimming too."""
    entries = []
    with contextlib.suppress(OSError):
        for path in folder.glob(f"*{_SUFFIX}"):
            with contextlib.suppress(OSError):
                status = path.stat()
                entries.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > limit:
            with contextlib.suppress(OSError):
                path.unlink()
