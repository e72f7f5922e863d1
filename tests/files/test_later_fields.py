"""Files with the fields of format version 3, and older files that have columns of those names."""

import json
from pathlib import Path

import pytest

from aoip_gym import Network, load_network, save_network
from aoip_gym.files.schedules import read_schedule, write_schedule

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = Network([2, 3], [1, 4])
TWO_CHANNELS = Network([2, 3, 4], channels=2, names=["a", "b", "c"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, name="nodes.csv"):
    Path(name).write_text(text)
    return load_network(name)


def with_column(header, first, second):
    return read(f"D;w;{header}\n2;1;{first}\n3;4;{second}\n")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "toml", "json"])
@pytest.mark.parametrize(
    "network",
    [
        *map(load_network, ["server-12", "deadline-4", "battery-2", "unforeseen-3"]),
        Network([2, 2], penalties=[{0.5: 1e-7, 1e9: 1.234}, "exp 1.125"]),
        Network([2], foresight=False),
        Network([2], processors=1),
        Network([2], harvest_probabilities=0.5),
    ],
)
def test_a_network_comes_back(network, suffix):
    save_network(network, f"net.{suffix}")
    assert load_network(f"net.{suffix}") == network


@pytest.mark.parametrize(
    ("header", "first", "second", "fields"),
    [
        ("Channels", 2, "", {"channels": 2}),
        ("processors", "1,0", "1,0", {"processors": 1}),
        ("foresight", "FALSE", "no", {"foresight": False}),
        ("Transmission time (slots)", "", 4, {"transmission_times": [1, 4]}),
        ("penalty", "Exp 1,5", "10: 0,5 20: 5", {"penalties": ["exp 1.5", {10: 0.5, 20: 5}]}),
        (
            "battery size;harvest probability",
            "1\u00a0500;20%",
            ";",
            {"battery_sizes": [1500, None], "harvest_probabilities": [0.2, 0]},
        ),
    ],
)
def test_a_column_counts_and_says_so_unless_the_version_does(header, first, second, fields):
    with pytest.warns(UserWarning, match="which earlier releases ignored"):
        assert with_column(header, first, second) == load_network(PLAIN, **fields)
    stated = with_column(f"format_version;{header}", f"3;{first}", f";{second}")
    assert stated == load_network(PLAIN, **fields)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("penalty", 100, 250),
        ("penalty", "high", "low"),
        ("channels", 1, 2),
        ("channel", 11, 11),
        ("processors", "A53", "M4"),
        ("battery", 2400, 600),
        ("battery_size", 2400, 600),
        ("transmission time (ms)", 3, 4),
        ("transmission_time", "0,4", "1,2"),
    ],
)
def test_a_column_of_another_meaning_is_still_ignored(header, first, second):
    with pytest.warns(UserWarning, match="ignored '"):
        assert with_column(header, first, second) == PLAIN


def test_a_column_that_changes_nothing_gets_no_warning():
    assert with_column("p;channels;deadline", "1;1;30", "1;1;40") == PLAIN


@pytest.mark.parametrize(
    ("header", "first", "second", "message"),
    [
        ("channels", 0, 0, "line 2: channels must be a whole number"),
        ("penalty", "log", "powr 2", "line 3: .*did you mean 'power'"),
        ("penalty", "10:5 20:0", "", "never falls"),
        ("format_version;channels", "3;1", "3;2", "all nodes must have the same"),
        ("format_version;transmission_time [ms]", "3;1", "3;2", "must count slots"),
        ("format_version;battery_size", "3;1", "3;2", "needs a chance"),
    ],
)
def test_bad_values(header, first, second, message):
    with pytest.raises(ValueError, match=message):
        with_column(header, first, second)


def test_toml_by_field_and_by_node():
    expected = Network([2, 3], penalties=[{10: 0, 20: 5}, None], channels=2)
    by_field = 'processing_times = [2, 3]\npenalties = [{10 = 0, 20 = 5}, "none"]\n'
    assert read(f'channels = 2\nprocessors = "none"\n{by_field}', "a.toml") == expected
    by_node = "[[nodes]]\nD = 2\npenalty = {10 = 0, 20 = 5}\n[[nodes]]\nD = 3\n"
    assert read(f"channels = 2\n{by_node}", "b.toml") == expected
    with pytest.warns(UserWarning, match="which earlier releases ignored"):
        assert read(by_node, "c.toml").penalties == expected.penalties


@pytest.mark.parametrize("suffix", ["csv", "tsv", "json"])
def test_a_schedule_of_several_channels_comes_back(suffix):
    path, cycle = Path(f"cycle.{suffix}"), [[1, 0], [3, 2], [3, 3]]
    write_schedule(path, TWO_CHANNELS, cycle, {})
    assert read_schedule(path, TWO_CHANNELS) == (TWO_CHANNELS, cycle)


def test_a_schedule_may_leave_out_idle_channels():
    table, listed = Path("cycle.csv"), Path("cycle.json")
    table.write_text("slot,node\n2,c\n1,b\n1,a\n3,idle\n")
    listed.write_text(json.dumps([[1, 0], 2, []]))
    for path in table, listed:
        assert read_schedule(path, TWO_CHANNELS)[1] == [[1, 0], [2, 3], [3, 3]]
    table.write_text("slot,node\n0,a\n0,b\n0,c\n")
    with pytest.raises(ValueError, match="line 4: slot 0 lists 3 nodes, but the network has 2"):
        read_schedule(table, TWO_CHANNELS)
