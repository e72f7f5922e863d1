"""Ctrl-C ends a command, wherever the KeyboardInterrupt lands."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# Each stands for a command in which the signal arrives at a bad moment.
PROGRAM = """
import ctypes, signal, sys, threading, time
import numba
from aoip_gym.cli import bound, main

def interrupt():
    signal.raise_signal(signal.SIGINT)

def in_a_callback():
    ctypes.CFUNCTYPE(None)(interrupt)()
    time.sleep(600)

def as_another_error():
    try:
        interrupt()
    finally:
        raise RuntimeError("no compiled object yet")

def while_a_thread_compiles():
    compiling = threading.Event()

    def compile_for_long():
        with numba.core.event.trigger_event("numba:compile", {"dispatcher": numba.njit(interrupt)}):
            compiling.set()
            time.sleep(600)

    (thread := threading.Thread(target=compile_for_long)).start()
    compiling.wait()
    try:
        interrupt()
    finally:
        thread.join()

signal.signal(signal.SIGINT, signal.default_int_handler)
bound.command, sys.argv[1] = globals()[sys.argv[1]], "bound"
sys.exit(main())
"""


@pytest.mark.parametrize("moment", ["in_a_callback", "as_another_error", "while_a_thread_compiles"])
def test_ctrl_c_gives_one_line_and_130(moment):
    command = [sys.executable, "-c", PROGRAM, moment]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (130, "aoip: interrupted\n")


# Python runs this at its start. The signal comes as the first heavy library is looked for.
WHILE_IMPORTING = """
import signal, sys

class Interrupter:
    def find_spec(self, name, *_):
        if name == "gymnasium":
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
"""


@pytest.mark.parametrize("start", ["-m aoip_gym", "aoip", "train.py", "aoip.py"])
def test_ctrl_c_during_the_imports_is_quiet_in_our_commands_alone(start, tmp_path):
    root = Path(__file__).parents[2]
    (tmp_path / "sitecustomize.py").write_text(WHILE_IMPORTING)
    shutil.copy(root / "train.py", tmp_path)
    for script in ("aoip", "aoip.py"):
        (tmp_path / script).write_text("import aoip_gym.cli")
    variables = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{root}"}
    command = [sys.executable, *start.split(), "--help"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=variables)
    if start == "aoip.py":  # A user's script keeps its KeyboardInterrupt.
        assert done.stderr.endswith("KeyboardInterrupt\n")
    else:
        assert (done.returncode, done.stderr) == (130, "aoip: interrupted\n")
