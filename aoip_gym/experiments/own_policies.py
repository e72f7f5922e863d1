"""Users' own policies: finding the one that ``module:name`` means, and building it."""

import contextlib
import importlib
import inspect
import os
import random
import sys
import traceback
from types import ModuleType
from typing import Any

import numpy as np

from aoip_gym import baselines
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError, show, suggest, whole
from aoip_gym.support.packing import is_installed
from aoip_gym.support.paths import user_path

_OBSERVATION_NAMES = ("observation", "observations", "obs")
_FORMS = (
    "give a function or class that takes the network and returns a policy, a score whose argument "
    "is called node, or a function whose argument is called observation"
)


def describe_error(error: BaseException) -> str:
    """An error as one line, with the last place in the user's code that it passed."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        return text
    places = [
        f" (in {frame.f_code.co_name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_installed(frame.f_globals.get("__name__"))
    ]
    return f"{type(error).__name__}: {text}{''.join(places[-1:])}"


def find_policy(reference: str) -> Any:
    """What ``module:name`` or ``file.py:name`` names. Modules are sought in the current folder."""
    source, _, name = reference.rpartition(":")
    if not (source and name):
        raise InputError(f"write your own policy as module:name, not {reference!r}")
    sys.path.insert(0, os.getcwd())
    try:
        with contextlib.redirect_stdout(sys.stderr):  # Standard output may have to be pure JSON.
            found: Any = _import(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {source}: {describe_error(error)}") from None
    finally:  # It stays for the policy's later imports, but must not hide a library from ours.
        sys.path.remove(os.getcwd())
        sys.path.append(os.getcwd())
    for part in name.split("."):
        if not hasattr(found, part):
            names = [each for each in dir(found) if not each.startswith("_")]
            raise InputError(f"{source} has no {name!r}; {suggest(part, names)}")
        found = getattr(found, part)
    return found


def _import(source: str) -> ModuleType:
    file = user_path("module", source if source.endswith(".py") else f"{source}.py")
    if not file.is_file():
        if source.endswith(".py"):
            raise InputError("there is no such file")
        importlib.invalidate_caches()
        return importlib.import_module(source)
    # A file called random.py must not take the place of Python's own module.
    taken = file.stem in sys.stdlib_module_names or is_installed(file.stem)
    module = ModuleType(f"_{file.stem}_policy" if taken else file.stem)
    module.__file__ = str(file.resolve())
    sys.path.append(str(file.resolve().parent))
    sys.modules[module.__name__] = module
    exec(compile(file.read_bytes(), module.__file__, "exec"), vars(module))
    return module


def _is_built(given: Any) -> bool:
    return isinstance(given, Wrapped) or (hasattr(given, "predict") and not isinstance(given, type))


def check_policy(label: str, given: Any) -> None:
    """Refuse what `build_own` could make no policy of."""
    if not (_is_built(given) or callable(given)):
        raise InputError(f"{label} is {show(given)}; {_FORMS}")


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def build_own(label: str, given: Any, network: Network, seed: int) -> Any:
    """The policy for this network. The name of a function's argument says what it takes.

    This seeds the global generators, which users' policies often draw from.
    """
    check_policy(label, given)
    _seed_globals(whole("seed", seed, 0) % 2**32)
    if _is_built(given):
        made_for = getattr(given, "network", None)
        if isinstance(made_for, Network) and made_for != network:
            raise InputError(
                f"{label} was built for another network; give a function that takes the network "
                "and builds it"
            )
        return given
    try:
        arguments: list[str] | None = list(inspect.signature(given).parameters)
    except ValueError:  # Some compiled functions have no signature.
        arguments = None
    if arguments and not isinstance(given, type):
        if arguments[0] == "node":
            return baselines.IndexPolicy(network, given)
        if arguments[0] in _OBSERVATION_NAMES:
            return given
    takes_seed = "seed" in (arguments or ())[1:] and "seed" not in getattr(given, "keywords", ())
    try:
        if arguments == []:
            policy = given()
        elif takes_seed:
            policy = given(network, seed=seed)
        else:
            policy = given(network)
    except InputError:
        raise
    except Exception as error:
        advice = "" if arguments and arguments[0].startswith("net") else f"; {_FORMS}"
        raise InputError(f"cannot build {label}: {describe_error(error)}{advice}") from error
    if isinstance(policy, type) or not (_is_built(policy) or callable(policy)):
        raise InputError(f"{label} returned {show(policy)}, which is no policy; {_FORMS}")
    return policy
