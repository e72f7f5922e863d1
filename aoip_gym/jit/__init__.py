"""Compiling with Numba. Nothing outside this folder touches its internals.

Those change between versions, and a change could give wrong numbers and no error. So this guard,
which runs before any module here, admits only the versions that pyproject.toml allows.
"""

import importlib.util
import sys

# Numba imports `coverage` if it can, and fails on a plain folder of that name, as test tools write.
if "coverage" not in sys.modules:
    _coverage = importlib.util.find_spec("coverage")
    if _coverage is not None and _coverage.origin is None:
        sys.modules["coverage"] = None  # type: ignore[assignment]  # An import then finds nothing.

import numba

# To admit a new version, raise the bound here and in pyproject.toml, and run all the tests.
OLDEST_NUMBA = (0, 61)
FIRST_UNTESTED_NUMBA = (0, 69)
NUMBA_REQUIREMENT = "numba>={}.{},<{}.{}".format(*OLDEST_NUMBA, *FIRST_UNTESTED_NUMBA)

if not OLDEST_NUMBA <= numba.version_info.short < FIRST_UNTESTED_NUMBA:
    raise ImportError(
        f"this release of aoip-gym does not run on Numba {numba.__version__}: "
        f'upgrade aoip-gym, or pip install "{NUMBA_REQUIREMENT}"'
    )
