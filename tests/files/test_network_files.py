"""Options, spreadsheets and the tables that new users type."""

import json
import re
from dataclasses import replace

import pytest

from aoip_gym import Network, load_network, save_network
from aoip_gym.catalogue.scenarios import SCENARIOS
from aoip_gym.files import workbooks
from aoip_gym.files.schedules import read_schedule, write_schedule
from aoip_gym.files.writing import unused_folder

from helpers.manual import ROOT, blocks
from helpers.writing import Percent, workbook, written

pytestmark = pytest.mark.filterwarnings("error")

TAIL = Network([{2: 0.9, 16: 0.1}, 3])
LOSSY = Network([2, 3], success_probabilities=[0.9, 0.75])
ABC = Network([2, 3, 7], [1, 4, 2], names=["a", "b", "c"])


@pytest.fixture
def load(tmp_path):
    return lambda content, name="nodes.csv": load_network(written(tmp_path, content, name))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".toml", ".json"])
def test_every_option_comes_back_with_its_version(tmp_path, suffix):
    path = tmp_path / f"saved{suffix}"
    thirds = Network([{1: 1 / 3, 2: 1 / 3, 1000: 1 / 3}, {1: 1 - 1e-7, 2: 1e-7}])
    for network in [thirds, *(load_network(name) for name in [*SCENARIOS][:14])]:
        save_network(network, path)
        assert load_network(path) == network
        version = re.search(r"format_version\W+ (\d)|(\d)\s*$", path.read_text())
        old = replace(network, on_busy="drop") == Network(
            [each if isinstance(each, int) else 1 for each in network.processing_times],
            network.weights,
            success_probabilities=network.success_probabilities,
        )
        assert (version[1] or version[2]) == ("1" if old else "2")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("n.csv", "D\n2:0.9 16:0.1\n3\n"),
        ("n.csv", "D;w\n2:0,9 16:0,1;1\n3;1\n"),
        ("n.csv", 'D\n"{2: 0.900, 16: .1}"\n3\n'),
        ("n.csv", 'D\n"2:0,9,16:0,1"\n3\n'),
        ("n.csv", "D,Sample period,burst_lengths\n16 = 10 %; 2 = 90%,,None\n3:1,1,-\n"),
        ("n.toml", "processing_times = [{2 = 0.9, 16 = 0.1}, 3]\nburst_lengths = 'none'"),
        ("n.toml", "processing_times = ['2:90% 16:10%', 3]"),
        (
            "n.toml",
            "[[nodes]]\nprocessing_time = {2 = 0.9, 16 = 0.1}\n[[nodes]]\n"
            "processing_time = 3\nweight = 1",
        ),
        ("n.json", '{"processing_times": [{"2": 0.9, "16": 0.1}, 3], "burst_lengths": null}'),
        ("n.json", '{"nodes": [{"D": [[2, 0.9], [16, 0.1]]}, {"D": 3, "burst_length": null}]}'),
        ("n.json", '[{"processing_time": "2:0.9 16:0.1"}, {"processing_time": 3.0}]'),
    ],
)
def test_spellings_of_a_random_time(load, name, content):
    assert load(content, name) == TAIL


def test_nodes_one_by_one(load):
    text = "on_busy = 'queue'\n[nodes.a]\nD = 2\nw = 1.125\ncount = 2\n[nodes.b]\nD = 3\nloss = 0.5"
    assert load(text, "n.toml") == Network(
        [2, 2, 3],
        [1.125, 1.125, 1],
        success_probabilities=[1, 1, 0.5],
        on_busy="queue",
        names=["a-1", "a-2", "b"],
    )


@pytest.mark.parametrize(
    ("header", "right"),
    [
        ("period", "sample_period"),
        ("Burst", "burst_length"),
        ("throughput", "min_throughput"),
        ("sampling period (ms)", "sample_period"),
    ],
)
def test_a_lookalike_of_an_option_stays_ignored(load, header, right):
    with pytest.warns(UserWarning, match=f"ignored .* head it '{right}'"):
        assert load(f"D,w,p,{header}\n2,1,0.5,4\n") == Network([2], success_probabilities=0.5)


@pytest.mark.parametrize(
    "columns",
    [
        *(
            f"{header}\n2,0.1\n3,0.25"
            for header in ("loss", "PER", "BLER", "p (loss)", "drop_rate")
        ),
        *(f"{header}\n2,10\n3,25" for header in ("packet loss %", "PER (%)", "loss_pct")),
        *(f"{header}\n2,10\n3,25" for header in ("packets lost (%)", "drop %", "丢包率 (%)")),
        "Loss probability\n2,10%\n3,25%",
        "PDR\n2,0.9\n3,0.75",
        "p,PER,BLER (%)\n2,0.9,0.1,10\n3,0.75,0.25,25",
        "w,loss,path loss,loss (dB)\n2,1,0.1,80,80\n3,1,0.25,90,90",
    ],
)
def test_losses_are_one_less_the_chance(load, columns):
    assert load(f"D,{columns}\n") == LOSSY


@pytest.mark.parametrize(
    ("content", "chances", "warning"),
    [
        ("D,p (%)\n2,0.9\n3,1\n", (0.9, 1), "1 is read as 100%"),
        ("D,loss %\n2,0.5\n3,0\n", (0.995, 1), "0.5 is read as 0.5%"),
        ("D,p,loss\n2,0.9,0.5\n", (0.9,), "line 2: loss is ignored, though it is not 1 - p"),
    ],
)
def test_a_doubtful_chance_is_not_silent(load, content, chances, warning):
    with pytest.warns(UserWarning, match=warning):
        assert load(content).success_probabilities == chances


@pytest.mark.parametrize(
    "rows",
    [
        "{a}{b}{c}Total,12,7\nMax,7,4\n",
        "TOTAL:,12,7\n{a}{b}{c}",
        "{a}{b}Subtotal A,5,5\n{c}Subtotal B,7,2\nGrand total,12,7\n",
        "{a}{b}{c}Summe,12,7\nMittelwert,4,2.33\n",
        "{a}{b}{c}合計,12,7\n",
        "{a}{b}{c}Total,,7\nAverage,4,2.3\nStd dev,2.6,1.5\n",
        "{a}{b}{c},12,7\n",
    ],
)
def test_summary_rows_are_left_out(load, rows):
    with pytest.warns(UserWarning, match="sums up other rows, and is left out"):
        assert load("name,D,w\n" + rows.format(a="a,2,1\n", b="b,3,4\n", c="c,7,2\n")) == ABC


def test_sums_without_names_are_left_out(load):
    with pytest.warns(UserWarning, match="line 5: this row sums up"):
        assert load("D,w\n2,1\n3,4\n7,2\n12,7\n") == replace(ABC, names=None)
    with pytest.warns(UserWarning, match="line 4: this row sums up"):
        assert load("D,p\n2,0.9\n3,0.75\n5,1.65\n") == LOSSY


def test_a_total_below_our_own_file_is_left_out(load):
    with pytest.warns(UserWarning, match="'Total' sums up"):
        assert load("name,D,format_version\nSum,2,1\nb,2,1\nTotal,4,\n").names == ("Sum", "b")


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("name,D\nAnna,2\nBob,5\nMax,5\n", (2, 5, 5)),
        ("name,D,w\na,2,1\nb,3,2\nTotal station,3,2\n", (2, 3, 3)),
        ("name,D,w\na,2,1\nb,3,4\nc,7,2\ngateway,12,7\n", (2, 3, 7, 12)),
        ("D\n2\n3\n5\n", (2, 3, 5)),
        ("D,w\n1,1\n2,2\n3,3\n6,6\n", (1, 2, 3, 6)),
    ],
)
def test_what_may_be_a_node_is_loaded_with_a_warning(load, content, times):
    with pytest.warns(UserWarning, match="is read as a node, but may sum up"):
        assert load(content).processing_times == times


@pytest.mark.parametrize(
    ("content", "times", "names"),
    [
        ("D,w\n2,20\n2,5\n4,1\n", (2, 2, 4), None),
        ("node,D\n2,9\n0,2\n1,3\n", (2, 3, 9), None),
        ("Node ID,name,D\n1,b,3\n0,a,2\n", (2, 3), ("a", "b")),
        ("node,D\n1,2\n2,3\n", (2, 3), None),
        ("node,D\n2,3\n1,2\n", (2, 3), ("1", "2")),
        ("sensor,D\n17,3\n4,2\n", (3, 2), ("17", "4")),
        ("node,D\nhub,3\n4,2\n", (3, 2), ("hub", "4")),
        ("name,D,count\ncam,9,2\nspare,4,0\nmic,2,1\n", (9, 9, 2), ("cam-1", "cam-2", "mic")),
        ("D,Qty\n9,3\n", (9, 9, 9), None),
        ("D,unit,quantity\n9,slots,heat\n2,°C,heat\n", (9, 2), None),
    ],
)
def test_which_nodes_the_rows_are(load, content, times, names):
    network = load(content)
    assert (network.processing_times, network.names) == (times, names)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("n.csv", "D\n3\n2:0.9 16:0.2\n", "line 3: .* chances that sum to 1.1"),
        ("n.csv", "D\n2:0.9 16\n", "line 2: .* must be slots with their chances"),
        ("n.csv", "D,p,burst_length\n2,1,\n2,0.25,3\n", "line 3: .* node 1 .* 1/p = 4"),
        ("n.csv", "D,sample_period,sample_phase\n2,4,4\n", "line 2: .* node 0 .* outside"),
        ("n.csv", "D,sample_period (ms)\n2,40\n", "must count slots"),
        ("n.csv", "D,loss\n2,10\n", "line 2: loss must be a share .* or a percentage"),
        ("n.csv", "D,PER,BLER\n2,0.1,0.2\n", "both 'PER' and 'BLER' mean loss"),
        ("n.csv", "D,unit\n2,slots\n30,ms\n", "line 3: unit is 'ms', but .* must count slots"),
        ("n.csv", "D,Einheit\n30,ms\n", "line 2: unit is 'ms'"),
        ("n.json", '[{"D": 2, "w": "n/a"}]', "node 0: weight must be a number"),
        ("n.csv", "D,count\n2,1.5\n", "line 2: count must be a whole number"),
        ("n.csv", "D,count\n2,60000\n3,60000\n", "counts come to 120,000 nodes"),
        ("n.csv", "name,weight\na,2\n", r"no column 'processing_time', only \['name', 'weight'\]$"),
        ("n.csv", "D w\n2 3\n", "separate the cells"),
        ("n.yaml", "nodes:\n  - processing_time: 2\n", "is YAML"),
        ("n.toml", "# ours\nprocessing_times: [2, 3]\nweights: [1, 2]\n", "is YAML"),
        ("n.txt", "processing_times:\n  - 2\n  - 3", "is YAML"),
        ("n.csv", "Site: A\nDate: today\nname,w\na,2\n", "line 3: there is no column"),
        ("n.txt", "processing_times = [2, 3]\n", "seems to be TOML"),
        ("n.toml", "[[nodes]]\nD = 2\n[[nodes]]\nw = 2", "node 1: processing_time is empty"),
        ("n.toml", "[[nodes]]\nD = 2\nwieght = 2", "did you mean 'weight'"),
        ("n.toml", "weights = [1]\n[[nodes]]\nD = 2\nw = 2", "weights is given in the nodes too"),
        ("n.json", '{"nodes": 3}', "nodes must list"),
        ("n.xls", b"\xd0\xcf\x11\xe0", "save the sheet as .xlsx or CSV"),
    ],
)
def test_the_cause_is_named(load, name, content, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load(content, name)


def test_a_schedule_carries_the_version_of_its_network(tmp_path):
    for network, version in ((TAIL, 2), (LOSSY, 1)):
        write_schedule(tmp_path / "s.json", network, [0, 1], {})
        assert json.loads((tmp_path / "s.json").read_text())["format_version"] == version
        assert read_schedule(tmp_path / "s.json", None) == (network, [0, 1])


def test_a_schedule_finds_names_however_their_accents_are_stored(tmp_path):
    network = Network([2, 3], names=["roof", "T\u00fcr"])
    for content in ("name\nTu\u0308r\nroof", "node,name\n1,Tu\u0308r\n0,roof"):
        assert read_schedule(written(tmp_path, content, "s.csv"), network)[1] == [1, 0]


def test_a_version_may_have_become_a_float(load):
    assert load('{"format_version": 2.0, "processing_times": [3]}', "n.json") == Network([3])


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    path = type(tmp_path)("~/new/s.csv")
    write_schedule(path, LOSSY, [0, 1], {})
    assert read_schedule(path, LOSSY)[1] == [0, 1]
    assert unused_folder(path.parent) == tmp_path / "home" / "new-2"
    assert [each.name for each in tmp_path.iterdir()] == ["home"]


@pytest.mark.parametrize("name", ["n.xlsx", "n.ods"])
def test_a_workbook(tmp_path, name):
    rows = [
        ["Our nodes"],
        [],
        ["Name", "D", "w", "Loss (%)"],
        ["Tür", "2:0,9 16:0,1", 1.125, Percent(0.1), "a note"],
        [7, 1520, "4,5", Percent(0.005)],
    ]
    assert load_network(workbook(tmp_path / name, notes=[["Read me"]], nodes=rows)) == Network(
        [{2: 0.9, 16: 0.1}, 1520],
        [1.125, 4.5],
        success_probabilities=[0.9, 0.995],
        names=["Tür", "7"],
    )
    with pytest.raises(ValueError, match="sheet 'nodes', row 6: processing_time must be"):
        load_network(workbook(tmp_path / name, nodes=[*rows, ["x", 2.5, 1, 0]]))
    with pytest.warns(UserWarning, match="sheet 'new' only, and not 'old'"):
        assert len(load_network(workbook(tmp_path / name, new=[["D"], [2]], old=rows))) == 1


ODS_CELL = '<table:table-cell office:value-type="float" office:value="77"/>'
FAULTY_CELLS = [
    ("xlsx", 't="e"><f>1/0</f><v>#DIV/0!</v>', "the error #DIV/0!"),
    ("xlsx", 't="e"><v>#N/A</v>', "the error #N/A"),
    ("xlsx", 't="e"><v>#SPILL!</v>', "the error #SPILL!"),
    ("xlsx", 's="0"><f>A2*2</f><v></v>', "a formula with no saved value"),
    ("xlsx", 's="0"><f t="shared" si="0"/>', "a formula with no saved value"),
    ("xlsx", 's="0"><f>A2*2</f><v>0</v>', "a formula with no saved value"),
    ("ods", '<table:table-cell table:formula="of:=1+1"/>', "a formula with no saved value"),
    (
        "ods",
        '<table:table-cell table:formula="of:=1/0" office:value-type="string" '
        'office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>'
        "</table:table-cell>",
        "the error #DIV/0!",
    ),
]


def in_place_of_77(cell):
    def change(part):
        part = part.replace("</workbook>", '<calcPr fullCalcOnLoad="1"/></workbook>')
        return part.replace('s="0"><v>77</v>', cell).replace(ODS_CELL, cell)

    return change


@pytest.mark.parametrize(("suffix", "cell", "cause"), FAULTY_CELLS)
def test_a_faulty_cell_turns_no_option_off(tmp_path, suffix, cell, cause):
    path, change = tmp_path / f"n.{suffix}", in_place_of_77(cell)
    for column in ("burst_length", "transmission_time", "name"):
        rows = [["D", "p", column], [2, 0.5, 3], [3, 0.5, 77]]
        with pytest.raises(ValueError, match=f"row 3: '{column}' is {cause}"):
            load_network(workbook(path, change, nodes=rows))
    elsewhere = [["D", "note"], [2, 77], [3, ""], ["", 77]]
    assert load_network(workbook(path, change, nodes=elsewhere)) == Network([2, 3])


@pytest.mark.parametrize(
    ("cell", "burst"), [('t="str"><f>""</f><v></v>', None), ('s="0"><f>2*2</f><v>4</v>', 4)]
)
def test_a_formula_gives_its_saved_value(tmp_path, cell, burst):
    rows = [["D", "p", "burst_length"], [2, 0.5, 3], [3, 0.5, 77]]
    path = workbook(tmp_path / "n.xlsx", in_place_of_77(cell), nodes=rows)
    assert load_network(path).burst_lengths == (3, burst)


@pytest.mark.parametrize("encoding", ["cp850", "cp1252"])
@pytest.mark.parametrize("name", ["Tür", "Küche", "entrée", "baño", "Höhe"])
def test_western_code_pages_are_told_apart(tmp_path, name, encoding):
    assert load_network(written(tmp_path, f"D,name\n2,{name}".encode(encoding))).names == (name,)


def test_a_markdown_fence_is_passed_over(tmp_path):
    assert load_network(written(tmp_path, b"```csv\nD\n2\n3\n```\n")) == Network([2, 3])


def test_zero_bytes_in_a_table_are_named(tmp_path):
    with pytest.raises(ValueError, match="line 3 has zero bytes"):
        load_network(written(tmp_path, b"D\n2\n" + bytes(100)))


def test_a_huge_workbook_is_refused(tmp_path, monkeypatch):
    def far(part):
        return part.replace('r="A2"', 'r="XFD9999"')

    with pytest.raises(ValueError, match="clear any stray cell"):
        load_network(workbook(tmp_path / "n.xlsx", far, nodes=[["D"], [2]]))
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 10_000)
    path = workbook(tmp_path / "n.xlsx", nodes=[["D"], *[[2]] * 300])
    assert path.stat().st_size < 10_000
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        load_network(path)


@pytest.mark.parametrize(("language", "example"), [("csv", 0), ("toml", 0), ("toml", 1)])
def test_the_manual_s_networks_load(load, language, example):
    network = load(blocks(ROOT / "docs" / "files.md", language)[example], f"n.{language}")
    assert network.weights == (4.1, 7.2)
    assert dict(network.processing_times[1]) == {2: 0.9, 16: 0.1}
