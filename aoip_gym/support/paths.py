"""Paths as users give them."""

import os
from pathlib import Path

from aoip_gym.support.checks import InputError, show

PathLike = str | os.PathLike[str]


def user_path(field: str, value: PathLike) -> Path:
    """`value` as a path in which a leading ``~`` is the home folder, as it is in a shell."""
    if not isinstance(value, str | os.PathLike) or value == "":
        raise InputError(f"{field} must be a path, not {show(value)}")
    return Path(os.path.expanduser(value))
