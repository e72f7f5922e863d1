"""What pickles hold, and how those of earlier releases are opened.

`recipes` makes a pickle of a version, a recipe and a state. `paths` is the table of the modules
that stored objects name, and `upgrading` turns what earlier releases pickled into recipes.
"""

import pkgutil
from typing import Any


def blank(name: str) -> Any:
    """An empty object of the class at ``module:name``. Pickles call this, so it must not move."""
    kind = pkgutil.resolve_name(name)
    return kind.__new__(kind)
