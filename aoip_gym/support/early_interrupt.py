"""Importing this lets Ctrl-C end the `aoip` command quietly while the libraries are still loading.

The command's own code runs only after the package has been imported, which takes a second. In any
other program this module does nothing.
"""

import os
import signal
import sys
from typing import NoReturn

INTERRUPTED_STATUS = 130


def end_at_once(*_: object) -> NoReturn:
    """A signal handler for as long as there is nothing to clean up."""
    os.write(2, b"aoip: interrupted\n")
    os._exit(INTERRUPTED_STATUS)


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "aoip_gym"
    return bool(sys.argv) and os.path.basename(sys.argv[0]) in ("aoip", "aoip.exe")


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, end_at_once)
