import csv
import json

import pytest

from aoip_gym import Network, load_network, save_network
from aoip_gym.files import text
from aoip_gym.files.schedules import read_schedule, write_schedule
from aoip_gym.files.writing import replacing

from helpers.reference import make
from helpers.writing import written

CLEAN = "name,processing_time,weight,success_probability\nTür,24,4.1,0.9\nroof,1520,7,1\n"
NETWORK = Network([24, 1520], [4.1, 7], success_probabilities=[0.9, 1], names=["Tür", "roof"])
AWKWARD = [
    "=1+1",
    "[red]",
    "$x$",
    "'quoted",
    " padded ",
    'a;=b,"c"',
    "two\nlines",
    "温度",
    "-3",
    "idle",
]


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "p,W,Name,D\n90%,4.1,Tür,24.0\n100 %,7,roof,1.52E+03\n",
        "Name;Processing Time (slots);Weight;Success Probability\nTür;24;4,1;90%\nroof;1.520;7;1\n",
        'name,D,w,p\nTür,24,4.1,.9\nroof,"1,520",7,1',
        "Our sensors, by weight\nD\n,,,\n" + CLEAN.replace("\nroof", "\n\n,,,\nroof") + "\n\n",
        ',id,name,D,w,p,height,notes,\n,1,Tür,24,4.1,0.9,2,"a, b",\n,2,roof,1520,7,1,,,\n',
    ],
)
def test_a_file_as_people_save_it(tmp_path, content):
    assert load_network(written(tmp_path, content)) == NETWORK


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("D,wieght\n2,3\n", "line 1: unknown column 'wieght'; did you mean 'weight'"),
        ("procesing_time,w\n2,3\n", "line 1: unknown column .* did you mean 'processing_time'"),
        ("D,node weight\n2,3\n", "did you mean 'weight'"),
        ("D,w\n2,3\n\n4,\n", "line 4: weight is empty"),
        ("D,w\n2,3\n4\n", "line 3: weight is empty"),
        ("D,w\n2.5,3\n", r"line 2: processing_time must be a whole number .* not 2\.5"),
        ("D,w\n2,heavy\n", "line 2: weight must be a number .* not 'heavy'"),
        ("D,w\n2,nan\n", "line 2: weight must be a number"),
        ("D,p\n2,90\n", "line 2: success_probability must be a number from .* to 1, not 90"),
        ("D,w\n2,4,1\n", "line 2: this row has more cells than the header"),
        ("D;w\n2;1,500\n", "line 2: weight is '1,500', where ',' may mark thousands or decimals"),
        ("D,w,weight\n2,3,4\n", "line 1: both 'w' and 'weight' mean weight"),
        ('D,name\n2,"a\n3,b\n', "line 2: a quotation mark is never closed"),
        ("D,on_busy\n2,drop\n3,queue\n", "line 3: .* all nodes must have the same"),
        ("D,format_version\n2,99\n", "format_version is '99'"),
        ("2,3\n4,5\n", "no header row"),
        ("D,name\n2,Tür\n".encode() + b"3,T\xfcr\n", "line 3: cannot tell the text's encoding"),
        ("D,p (after loss)\n2,0.1\n", "line 1: .* seems to hold losses"),
        ("Processing time (ms)\n2\n", "line 1: .* must count slots"),
        ("D,w\n2,3\n\nname,D,w\na,2,3\n", "line 4: a second table"),
        ("D,w\n", "no rows below the header"),
        ("", "is empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("D,name\n2,дверь\n".encode("cp1251"), "line 2: cannot tell the text's encoding"),
        ("D\n" + "2\n" * 100_001, "more than 100,000 rows"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_doubtful_table_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"nodes.csv.*{message}"):
        load_network(written(tmp_path, content))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "n.toml",
            "processing_times = [2]\nwieghts = [1]",
            "line 2: unknown field 'wieghts'; did you mean 'weights'",
        ),
        ("n.toml", "processing_times = [2]\nweights = [0]", "line 2: weights: node 0"),
        ("n.toml", "processing_times = [2", "not valid TOML"),
        ("n.json", '{"processing_times": [2],\n}', "line .: not valid JSON"),
        ("n.json", '{"weights": [1], "weights": [2]}', "'weights' appears twice"),
        ("n.json", '{"weights": [1]}', "has no 'processing_times'"),
        ("n.json", "[2, 3]", "must hold an object"),
        ("n.json", '{"format_version": 9}', "upgrade"),
    ],
)
def test_a_doubtful_document_is_refused(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load_network(written(tmp_path, content, name))


def test_an_encoding_can_be_given(tmp_path):
    path = written(tmp_path, "D,name\n2,дверь\n".encode("cp1251"))
    assert load_network(path, encoding="cp1251").names == ("дверь",)


def test_missing_and_huge_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"cannot read .*no such file"):
        load_network(tmp_path / "absent.csv")
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        load_network(written(tmp_path, CLEAN))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".toml", ".json"])
def test_a_saved_network_comes_back_whole(tmp_path, suffix):
    weights = [1.125, 1 / 3, 1e-7, 2.5e9, *[1.375] * 6]
    for network in (
        Network(range(1, 11), weights, success_probabilities=0.125, on_busy="queue", names=AWKWARD),
        Network([3], [1.125]),
    ):
        save_network(network, tmp_path / f"saved{suffix}")
        assert make(str(tmp_path / f"saved{suffix}")).unwrapped.network == network


def test_no_name_runs_as_a_formula(tmp_path):
    save_network(Network([1] * 10, names=AWKWARD), tmp_path / "n.csv")
    with (tmp_path / "n.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with replacing(written(tmp_path, "old")) as partial:
            partial.write_text("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".json"])
def test_a_saved_schedule_comes_back_whole(tmp_path, suffix):
    network, cycle = Network([1] * 10, names=AWKWARD), [*range(11), 10, 9]
    write_schedule(tmp_path / f"s{suffix}", network, cycle, {})
    assert read_schedule(tmp_path / f"s{suffix}", network) == (network, cycle)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.csv", "Our table\n\nSlot;Node\n1;1,0\n3;0\n2;IDLE\n".encode("utf-16")),
        ("s.csv", "action\n1\n2\n0\n"),
        ("s.csv", "node\nroof\nidle\nTür\n"),
        ("s.tsv", "slot\tname\n0\troof\n1\tidle\n2\tTür\n"),
        ("s.json", json.dumps([1, "idle", 0])),
    ],
)
def test_a_users_schedule(tmp_path, name, content):
    assert read_schedule(written(tmp_path, content, name), NETWORK)[1] == [1, 2, 0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.csv", "slot,node\n0,1\n1,\n", "line 3: node is empty"),
        ("s.csv", "slot,node\n0,0\n2,1\n", "line 3: slot 1 is missing"),
        ("s.csv", "slot,node\n0,0\n0,1\n", "line 3: slot 0 appears twice"),
        ("s.csv", "node\n0\n3\n", "line 3: node must be a whole number from 0 to 2"),
        ("s.csv", "node\n1\n2\n", "numbered from 1"),
        ("s.csv", "node\nrof\n", "did you mean 'roof'"),
        ("s.csv", "node,name\n0,roof\n", "line 2: name is 'roof', but node 0 is 'Tür'"),
        ("s.csv", "node\n0\n\n1\n", "line 3 is blank"),
        ("s.csv", "note,node\n,0\n,1\nTotal,1\n", "line 4: 'Total' looks like a row that sums"),
        ("s.json", "[1, 2]", "numbered from 1"),
        ("s.json", '{"cycle": []}', "cycle must list"),
        ("s.json", '{"cycle": [0, 1.5]}', "entry 1 of cycle"),
        ("s.json", '{"cycle": [0], "network": {"processing_times": [1]}}', "is for 1 nodes"),
    ],
)
def test_a_doubtful_schedule_is_refused(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_schedule(written(tmp_path, content, name), NETWORK)


def test_a_percent_sign_in_the_header_counts(tmp_path):
    network = load_network(
        written(tmp_path, "Node,D,wt,p (%),mode\na,2,3,90,mean\nb,2,3,1%,mean\n")
    )
    assert network == Network([2, 2], [3, 3], success_probabilities=[0.9, 0.01], names=["a", "b"])


def test_a_default_beside_unknown_numbers_is_not_silent(tmp_path):
    with pytest.warns(UserWarning, match="ignored 'Priority'; every weight is 1"):
        assert load_network(written(tmp_path, "id,D,p,Priority\n1,2,1,5\n")) == Network([2])


def test_a_schedule_for_other_nodes_is_noticed(tmp_path):
    write_schedule(tmp_path / "s.json", NETWORK, [0, 1], {})
    with pytest.raises(ValueError, match="calls node 0 'Tür', and the network 'roof'"):
        read_schedule(tmp_path / "s.json", Network([1520, 24], names=["roof", "Tür"]))
    with pytest.warns(UserWarning, match="other processing times"):
        read_schedule(tmp_path / "s.json", Network([1520, 24]))


def test_names_that_are_numbers_need_their_own_column(tmp_path):
    network = Network([2, 2], names=["1", "0"])
    assert read_schedule(written(tmp_path, "name\n1\n0\n"), network)[1] == [0, 1]
    with pytest.raises(ValueError, match="also the name of node 0"):
        read_schedule(written(tmp_path, "node\n1\n0\n"), network)
