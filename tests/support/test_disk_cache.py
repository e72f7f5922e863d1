"""Values on disk by key: whole or absent, and limited in size."""

import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from aoip_gym.support.disk_cache import DiskCache

CONTENT = bytes(range(1, 201))


def test_making_a_cache_leaves_the_disk_alone_and_another_finds_what_was_put(tmp_path):
    cache = DiskCache([tmp_path / "cache"], 10**6)
    assert not any(tmp_path.iterdir())
    cache.put("a/b: c", CONTENT)
    cache.put("empty", b"")
    other = DiskCache([tmp_path / "cache"], 10**6)
    assert [other.get(key) for key in ("a/b: c", "empty", "absent")] == [CONTENT, b"", None]


@pytest.mark.parametrize(
    "damaged",
    [
        lambda stored: b"",
        lambda stored: stored[:-1],
        lambda stored: stored + b"\0",
        lambda stored: bytes(len(stored)),
        lambda stored: stored[:100] + bytes(8) + stored[108:],
    ],
)
def test_a_damaged_entry_is_absent_until_it_is_put_again(damaged, tmp_path):
    cache = DiskCache([tmp_path], 10**6)
    cache.put("key", CONTENT)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damaged(path.read_bytes()))
    assert cache.get("key") is None
    cache.put("key", CONTENT)
    assert cache.get("key") == CONTENT


def test_a_read_only_folder_is_read_and_new_entries_go_to_the_next(tmp_path, monkeypatch):
    image, own, unused = folders = [tmp_path / name for name in ("image", "own", "unused")]
    DiskCache([image], 10**6).put("warm", CONTENT)
    DiskCache([unused], 10**6).put("hidden", CONTENT)

    def refuse(path):
        raise PermissionError

    # Permissions would not bind the superuser.
    monkeypatch.setattr(os, "access", lambda path, mode: path != image)
    monkeypatch.setattr(os, "utime", refuse)
    cache = DiskCache(folders, 10**6)
    cache.put("new", b"new")
    assert [cache.get(key) for key in ("warm", "new", "hidden")] == [CONTENT, b"new", None]
    assert [len(list(folder.iterdir())) for folder in (image, own)] == [1, 1]

    nowhere_to_write = DiskCache([image], 10**6)
    nowhere_to_write.put("new", b"new")
    assert [nowhere_to_write.get(key) for key in ("warm", "new")] == [CONTENT, None]


def test_the_least_recently_used_entries_are_dropped_and_nothing_else(tmp_path):
    cache = DiskCache([tmp_path], limit=3500)
    (tmp_path / "notes.txt").write_text("mine")
    for key in "abc":
        cache.put(key, bytes(1000))
        for path in tmp_path.iterdir():  # A minute passes.
            os.utime(path, (0, path.stat().st_mtime - 60))
    cache.get("a")
    cache.put("d", bytes(1000))
    assert [key for key in "abcd" if cache.get(key)] == ["a", "c", "d"]
    assert (tmp_path / "notes.txt").exists()


def test_a_full_disk_or_a_deleted_folder_is_no_error(tmp_path, monkeypatch):
    cache = DiskCache([tmp_path / "cache"], 10**6)
    cache.put("first", CONTENT)
    shutil.rmtree(tmp_path / "cache")
    cache.put("second", CONTENT)

    def fill_the_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(pickle, "dump", fill_the_disk)
    cache.put("third", CONTENT)
    assert [cache.get(key) for key in ("first", "second", "third")] == [None, CONTENT, None]
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_caches_that_write_read_and_trim_one_folder_at_once_see_only_whole_entries(tmp_path):
    def work(_):
        cache = DiskCache([tmp_path], limit=20_000)
        hits = 0
        for turn in range(100):
            key = str(turn % 7)
            cache.put(key, key.encode() * 4000)
            found = cache.get(key)
            assert found in (None, key.encode() * 4000)
            hits += found is not None
        return hits

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(4)))
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 20_000


def test_arrays_come_back_as_kernels_take_them(tmp_path):
    arrays = {"odd": np.arange(3, dtype=np.int8), "table": np.eye(300), "none": np.zeros((1, 0))}
    DiskCache([tmp_path], 10**7).put("key", arrays)
    for name, array in DiskCache([tmp_path], 10**7).get("key").items():
        np.testing.assert_array_equal(array, arrays[name], strict=True)
        assert all(array.flags[flag] for flag in ("WRITEABLE", "ALIGNED", "C_CONTIGUOUS"))
