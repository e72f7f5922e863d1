"""Our short cuts through Numba give what Numba and Python give."""

import copy
import gc
import pickle
import re
import runpy
import tomllib
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from aoip_gym import jit
from aoip_gym.engine.batch import Batch
from aoip_gym.jit.bundles import Constant, LaidOut, bundle, read_only_bundle
from aoip_gym.jit.compiling import inlined, subroutine, uncached

from helpers.manual import ROOT


@bundle
class Inner(NamedTuple):
    table: Any
    absent: Any


@bundle
class Outer(NamedTuple):
    flag: bool
    inner: Inner
    small: Any
    pair: Any
    real: float


def outer(table):
    return Outer(True, Inner(table, None), np.int32(-7), (-(2**62), np.float32(0.25)), -1.5)


@uncached
def members(value):
    flag, inner, small, pair, _ = value
    return flag, inner.table[1, 2], inner.table.shape, inner.absent, small, pair, value.real


@uncached
def count_up(value):
    value.inner.table[0, 0] += 1


@pytest.mark.parametrize(
    "table", [np.arange(6.0).reshape(2, 3), np.arange(12).reshape(3, 4).T[::2]]
)
def test_a_kernel_reads_each_kind_of_member_of_a_bundle(table):
    expected = True, table[1, 2], (2, 3), None, -7, (-(2**62), 0.25), -1.5
    assert members(outer(table)) == expected


@pytest.mark.parametrize(
    "twin",
    [
        copy.deepcopy,
        lambda value: pickle.loads(pickle.dumps(value)),
        lambda value: value._replace(inner=Inner(value.inner.table.copy(), None)),
    ],
)
def test_a_copy_of_a_bundle_that_was_used_has_its_own_arrays(twin):
    first = outer(np.zeros((2, 3)))
    count_up(first)
    second = twin(first)
    count_up(second)
    assert (first.inner.table[0, 0], second.inner.table[0, 0]) == (1, 2)


@subroutine
def _swapped(first, second, turns):
    for _ in range(turns):
        first, second = second, first + 1
    return first - second


@inlined
def _cells(cube, flags, place):
    cube[place, 1, 0] = 2.9  # It is cut to a whole number.
    flags[place] = cube[0, 0, 1]
    ends = cube[-1, 0, -2] + cube[place, -1, 1] + cube[place][1, 1] + cube.shape[-1]
    return ends + _swapped(cube[place, 1, 0], 5, place + 2) + flags[place] + flags[-1]


def _mixture(cube, flags, absent):
    total, place = 0, np.uint64(0)
    while place < len(cube):
        if absent is not None:
            total += absent[place]
        total, place = total * 2 + _cells(cube, flags, place), place + np.uint64(1)
    return total


def test_indices_pieces_and_branches_mean_what_they_do_in_python():
    def arguments():
        return np.arange(24, dtype=np.int32).reshape(3, 2, 4), np.zeros(3, bool), None

    expected = _mixture(*(plain := arguments()))
    for compiled in (uncached(_mixture), numba.njit(_mixture)):
        own = arguments()
        assert compiled(*own) == expected
        np.testing.assert_equal(own, plain)


def test_an_error_in_compiling_leaves_the_garbage_collector_on():
    with pytest.raises(numba.TypingError):
        uncached(lambda value: value.missing)(1)
    assert gc.isenabled()


@pytest.mark.parametrize("version", [(0, 60), jit.FIRST_UNTESTED_NUMBA, (1, 0)])
def test_an_untested_numba_is_refused_with_the_way_out(version, monkeypatch):
    monkeypatch.setattr(numba, "version_info", numba.version_info._replace(short=version))
    with pytest.raises(ImportError, match=f'pip install "{jit.NUMBA_REQUIREMENT}"'):
        runpy.run_path(jit.__file__)


def test_pip_installs_only_a_numba_that_the_guard_admits():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert jit.NUMBA_REQUIREMENT in project["dependencies"]


def test_only_jit_imports_numbas_internals():
    internal = re.compile(r"\bnumba\.(?!njit\b)\w|\bfrom numba\b|\bllvmlite\b")
    folders = [ROOT / name for name in ("aoip_gym", "agents", "baselines")]
    files = [path for folder in folders for path in folder.rglob("*.py")]
    users = {path.parent.name for path in files if internal.search(path.read_text("utf-8"))}
    assert users == {"jit"}


def test_threads_that_pack_a_bundle_at_once_get_the_same_memory():
    value = outer(np.zeros((2, 3)))
    first = LaidOut.address.func(value)  # From Python 3.12 on, no lock keeps a second thread out.
    assert LaidOut.address.func(value) == first == value.address


def test_an_interrupt_while_a_bundle_is_packed_reaches_the_caller(monkeypatch):
    def interrupt(value):
        raise KeyboardInterrupt

    count_up(outer(np.zeros((2, 3))))
    monkeypatch.setattr("aoip_gym.jit.bundles._words_of", interrupt)
    with pytest.raises(KeyboardInterrupt):
        count_up(outer(np.zeros((2, 3))))


@read_only_bundle
class Switched(NamedTuple):
    is_on: int
    table: Any


@uncached
def write_if_on(value):
    if value.is_on:
        value.table[0] = 1
    return value.table[0]


def test_a_read_only_array_is_not_written_and_what_a_constant_rules_out_is_not_typed():
    assert write_if_on(Switched(Constant(0), np.full(1, 7))) == 7
    for is_on in (Constant(1), 0):
        with pytest.raises(numba.TypingError, match="readonly"):
            write_if_on(Switched(is_on, np.full(1, 7)))


def test_the_blocks_of_a_specialised_batch_are_constants():
    batch = Batch(256, np.inf, "server-12")
    model = numba.typeof(batch._typed_episodes.model)
    blocks = model[model.fields.index("blocks")]
    assert [each.literal_value for each in blocks] == list(batch.episodes.model.blocks)
