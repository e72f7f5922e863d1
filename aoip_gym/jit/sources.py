"""Which of our source files a kernel can depend on: its own, and all that those import.

Numba looks at a kernel's own file alone, and so misses a constant or a piece from another.
"""

import functools
import hashlib
import os
import re
import time
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"from aoip_gym([\w.]*) import (\([^)]*\)|.*)")
_IMPORTED_AT = time.time()


def _file_of(module: str) -> Path | None:
    """The file of a module such as ``.model.blocks``. A checkout has two folders beside ours."""
    for root in (_PACKAGE, _PACKAGE.parent):
        stem = root.joinpath(*module.split("."))
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            if path.is_file():
                return path
    return None


class _Source(NamedTuple):
    digest: bytes
    imported: frozenset[Path]  # The files of ours that it imports.


@functools.cache
def _read(path: Path) -> _Source:
    text = path.read_bytes() if path.is_file() else b""
    if path.is_file() and _IMPORTED_AT < path.stat().st_mtime <= time.time():
        # Edited or upgraded under a running process, whose code must not pass for the new text's.
        text += os.urandom(16)
    imported = set()
    for module, names in _IMPORT.findall(text):
        file = _file_of(module.decode())
        imported.add(file)
        if file is not None and file.name == "__init__.py":  # The names may be modules too.
            for name in re.findall(r"\w+", names.decode()):
                imported.add(_file_of(f"{module.decode()}.{name}"))
    return _Source(hashlib.sha256(text).digest(), frozenset(filter(None, imported)))


@functools.cache
def source_digest(path: Path) -> bytes:
    """A digest of this file and of all that it imports from us, directly or not."""
    found = {path}
    unread = [path]
    while unread:
        new = _read(unread.pop()).imported - found
        found |= new
        unread.extend(new)
    return hashlib.sha256(b"".join(sorted(_read(each).digest for each in found))).digest()
