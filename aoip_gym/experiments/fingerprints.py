"""A digest of a user's function or object that changes whenever what it computes may change.

It covers all that can be reached from the value: bytecode, defaults, closures, the globals and
imports that the code names, classes, and the files that its strings name. Line numbers, comments
and memory addresses stay out, so the same code has the same digest in every process.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib
import importlib.util
import os
import sys
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

from aoip_gym.experiments.own_policies import describe_error
from aoip_gym.jit.own_code import definition_of
from aoip_gym.support.checks import InputError
from aoip_gym.support.packing import REDUCERS, is_installed, pack

_ATOMS = (type(None), bool, int, float, complex, type(...), type(NotImplemented))
_CODE_PARTS = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable"),
    *("co_argcount", "co_kwonlyargcount"),
)
# What Python notes in a class for itself, some of it only on first use.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__annotations__", "__firstlineno__"}
_BOOKKEEPING |= {"__doc__", "_abc_impl"}  # A dataclass's docstring can hold an address.
_LONGEST_PATH = 4096
# What a loader, or the user's code, may add to the name of a saved model or array.
_IMPLIED_SUFFIXES = {
    *(".zip", ".pkl", ".pickle", ".joblib", ".pt", ".pth", ".ckpt", ".safetensors", ".onnx"),
    *(".h5", ".keras", ".index", ".npy", ".npz", ".mat"),
}
_IMMUTABLE = 1 << 8  # The flag of a type that is written in C.


@dataclasses.dataclass(frozen=True)
class Packed:
    """A user's policy or environment: its digest, and its pickle, which each job loads afresh."""

    digest: str
    content: bytes


def packed(label: str, given: Any, advice: str) -> Packed:
    """A user's object, ready for a worker. `advice` is for one that cannot be pickled."""
    doubt = ""
    try:
        digest, modules = fingerprint(given)
    except Exception as error:
        digest = uuid.uuid4().hex
        modules = set()
        doubt = describe_error(error)
    try:
        content = pack(given, modules)
    except Exception as error:
        message = f"{label} cannot be sent to a worker process ({error}); {advice}"
        raise InputError(message) from None
    if doubt:
        message = f"{label} runs anew each time, since we cannot tell if it changed: {doubt}"
        warnings.warn(message, stacklevel=1)
    return Packed(digest, content)


def fingerprint(value: Any) -> tuple[str, set[ModuleType]]:
    """The value's digest, and the user's modules that it uses.

    Raises an error, of any type, if the value holds something that cannot be looked into.
    """
    walk = _Walk()
    digest = walk.digest(value)
    if implied := _files_digest(sorted(_implied_files(walk.texts))):
        digest = hashlib.sha256(digest + implied).digest()
    return digest.hex(), walk.modules


class _Walk:
    def __init__(self) -> None:
        self.modules: set[ModuleType] = set()
        self.texts: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}  # Holding an object keeps its id its own.

    def digest(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _ATOMS:
            content = repr(value).encode()
        elif kind is bytes or kind is bytearray:
            content = bytes(value)
        elif kind is str or isinstance(value, PurePath):
            self.texts.add(str(value))
            content = ascii(value).encode() + _named_file(str(value))
        elif kind is set or kind is frozenset:
            content = b"".join(sorted(map(self._member, value)))
        elif kind is tuple:
            content = b"".join(map(self.digest, value))
        elif id(value) in self._seen:
            content = b"seen %d" % self._seen[id(value)][0]
        else:
            self._seen[id(value)] = len(self._seen), value
            content = b"".join(map(self.digest, self._parts(value)))
        return hashlib.sha256(kind.__name__.encode() + b":" + content).digest()

    def _member(self, value: Any) -> bytes:
        """A digest that leaves no trace, since the order of a set differs between processes."""
        known = len(self._seen)
        digest = self.digest(value)
        while len(self._seen) > known:
            self._seen.popitem()
        return digest

    def _parts(self, value: Any) -> list[Any]:
        if type(value) is list:
            return value
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, CodeType):
            return [getattr(value, name) for name in _CODE_PARTS]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            if (release := self._release(value.__module__)) and not _is_homeless(value):
                return [release, value.__qualname__.encode()]
            members = [each for each in vars(value).items() if each[0] not in _BOOKKEEPING]
            return [value.__bases__, type(value), *members]
        if isinstance(value, ModuleType):
            if release := self._release(value.__name__):
                return [release]
            members = [each for each in vars(value).items() if not each[0].startswith("__")]
            return [_named_file(vars(value).get("__file__") or ""), *members]
        return self._object_parts(value)

    def _release(self, module_name: str) -> bytes | None:
        """What identifies a library's module, or None for one of the user's, which is noted."""
        if is_installed(module_name):
            return module_name.encode() + _package_digest(module_name.partition(".")[0])
        if module_name != "__main__" and module_name in sys.modules:
            self.modules.add(sys.modules[module_name])
        return None

    def _function_parts(self, function: FunctionType) -> list[Any]:
        space = function.__globals__
        # A library's function can still hold the user's, as a decorator's wrapper does.
        held = [function.__closure__, function.__defaults__, function.__kwdefaults__]
        if release := self._release(space.get("__name__", "")):
            name = function.__code__.co_qualname
            return [release, name.encode(), *(held if "<locals>" in name else ())]
        used = _used_by(function.__code__, space)
        return [function.__code__, *held, vars(function), *used]

    def _object_parts(self, value: Any) -> list[Any]:
        """What pickle would keep, but for Numba's functions and tensors, whose pickles vary."""
        kind = type(value)
        if definition := definition_of(value):
            return definition
        if hasattr(kind, "__torch_function__") and hasattr(kind, "detach"):
            return [value.detach().cpu().numpy()]
        parts = REDUCERS[kind](value) if kind in REDUCERS else value.__reduce_ex__(4)
        if isinstance(parts, str):
            return [kind, parts.encode(), getattr(value, "__wrapped__", None)]
        return [list(each) if isinstance(each, Iterator) else each for each in parts]


def _is_homeless(kind: type) -> bool:
    """Whether the module that a class names lacks it, as after `make_dataclass` or `exec`."""
    outermost = kind.__qualname__.partition(".")[0]
    return not (kind.__flags__ & _IMMUTABLE or hasattr(sys.modules[kind.__module__], outermost))


def _used_by(code: CodeType, space: dict[str, Any]) -> Iterator[Any]:
    """The globals that this code and the code inside it read, and the modules that they import."""
    steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in space:
            yield space[step.argval]
        elif step.opname == "IMPORT_NAME":
            level, names = (each.argval for each in steps[index - 2 : index])
            with contextlib.suppress(ImportError):  # The job that needs it says so.
                name = importlib.util.resolve_name(
                    "." * level + step.argval, space.get("__package__")
                )
                yield __import__(name, fromlist=names or ["__name__"])
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _used_by(inner, space)


def _may_be_path(text: str) -> bool:
    return 0 < len(text) < _LONGEST_PATH and "\0" not in text


def _implied_files(texts: set[str]) -> Iterator[Path]:
    """The files that strings name in part: "model" for model.zip, "run" and "a" for run/a."""
    paths = {Path(os.path.expanduser(text)) for text in texts if _may_be_path(text)}
    names = {Path(text.lstrip("/")) for text in texts}
    folders = {path for path in paths if os.path.isdir(path)}
    joined = {folder / name for folder in folders for name in names}
    wanted = paths | joined
    for folder in {path.parent for path in wanted}:
        with contextlib.suppress(OSError, ValueError):
            for file in folder.iterdir():
                shortened = file.suffix in _IMPLIED_SUFFIXES and file.with_suffix("") in wanted
                if file not in paths and (shortened or file in joined) and os.access(file, os.R_OK):
                    yield file


def _named_file(text: str) -> bytes:
    """The digest of the file that a string names, or of the agents in such a folder."""
    if not _may_be_path(text):
        return b""
    path = Path(os.path.expanduser(text))
    with contextlib.suppress(OSError, UnicodeError):
        return _files_digest(sorted(path.glob("*.safetensors")) if path.is_dir() else [path])
    return b""


def _files_digest(paths: list[Path]) -> bytes:
    digests = []
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").digest())
    return hashlib.sha256(b"".join(digests)).digest() if digests else b""


@functools.cache
def _package_digest(name: str) -> bytes:
    """By the sources, since users install their own packages anew under one version number."""
    package = sys.modules.get(name)
    version = str(getattr(package, "__version__", "")).encode()
    if name in sys.stdlib_module_names or name == __name__.partition(".")[0]:
        return version
    folders = map(Path, getattr(package, "__path__", ()))
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return version + _files_digest(sources or [Path(getattr(package, "__file__", None) or "")])
