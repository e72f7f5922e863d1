import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image

from aoip_gym import Network, fit_network, load_network
from aoip_gym.drawing import fonts
from aoip_gym.drawing.style import styled
from aoip_gym.logs.fitting import fit_node
from aoip_gym.logs.latencies import MAX_TIMES
from aoip_gym.logs.series import read_series

from helpers.writing import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content, encoding="utf-8"):
    text = content if isinstance(content, str) else "\n".join(map(str, content))
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding=encoding)
    return name


def time_of(content, **options):
    time = fit_network(write("cam.csv", content), **{"slot": "10ms"} | options).processing_times[0]
    return time if isinstance(time, int) else dict(time)


def link_of(content, **options):
    [series] = read_series(
        write("cam.csv", "ms\n20"), write("cam.txt", content), slot="10ms", **options
    )
    return fit_node(series).link


def outcomes(random, count, success, burst):
    """A two-state link, as alternating good and bad spells."""
    ends = [(1 - success) / success / burst, 1 / burst]
    spells = random.geometric(ends, (count, 2)).ravel()
    return np.repeat([1, 0] * count, spells)[count // 2 :][:count]


@pytest.mark.parametrize(
    "content",
    [
        "infer_ms\n12\n31",
        "Latency (s)\n0.012\n0.031",
        "µs\n12000\n31000",
        "durationNs\n1.2e7\n3.1E+07",
        "耗时(毫秒)\n12\n31",
        "latency\n12 ms\n0.031 s",
        "12,5 ms\n31,5 ms",
        '"latency"\n"12 ms"\n"0,031 s"',
        "frame,latency,temp\n1,12ms,40\n2,31ms,41",
        "latency,unit\n12,ms\n0.031,s",
        "frame,latency\n,ms\n1,12\n2,31",
        "latency_ms\n12,5\n31,25",
        "Zeit;Latenz (s)\n10:00:01;0,012\n10:00:02;0,031",
        "Run of 3 May\n\nframe\tlatency_ms\n1\t12\n2\t31",
        "# frame latency (ms)\n1   12\n# a pause\n2   31",
        "timestamp_ms,latency_ms,fps\n1700000000000,12,30\n1700000000100,31,29",
        ",latency_ms\n0,12\n1,31",
        "run,latency_ms\nmean,21.5\n1,12\n2,31",
        "latency_ms\n12\nlatency_ms\n31",
    ],
)
def test_the_forms_of_a_log(content):
    assert time_of(content) == {2: 0.5, 4: 0.5}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("12\n31\n12\n31", {"unit": "ms"}),
        ("12 31 12 31", {"unit": "ms"}),
        ("12,5\n31,5", {"unit": "ms"}),
        ("100,12\n200,31\n300,12\n400,31", {"unit": "ms", "column": 2}),
        ("1700000000,12\n1700000003,31", {"unit": "ms", "column": 2}),
        ("pre_ms,infer_ms\n1,12\n1,31", {"column": "Infer ms"}),
        ("latency_ms\n12,500\n31,250", {"decimal": ","}),
        ("i;latency_us\n1;12.500\n2;31.250", {"decimal": ","}),
        ("i;latency_ms\n1;12.500\n2;31.250", {"decimal": "."}),
    ],
)
def test_what_a_log_leaves_open_is_given(content, options):
    assert time_of(content, **options) == {2: 0.5, 4: 0.5}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(encoding):
    network = fit_network(write("Tür.csv", "Dauer (µs)\n70000", encoding), slot="10ms")
    assert network == Network([7], names=["Tür"])


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_logs_in_workbooks(suffix):
    log = workbook(Path(f"cam{suffix}"), log=[["frame", "Latency (s)"], [1, 0.07], [2, 0.125]])
    trace = workbook(Path(f"link{suffix}"), trace=[["seq"], [1000], [1001], [1003]])
    assert fit_network(log, trace, slot="10ms") == Network(
        [{7: 0.5, 13: 0.5}], success_probabilities=0.75, names=["cam"]
    )


def test_floating_point_adds_no_slot():
    for slots in range(1, 120):
        assert time_of(["s", slots / 100, slots * 0.01]) == slots
    assert time_of("ms\n0.3", slot="0.1ms") == 3
    assert time_of("s\n0.070001") == 8


def test_a_warm_up_is_named_and_kept():
    log = ["ms", 1339, *[31, 29] * 10]
    with pytest.warns(UserWarning, match="line 2: 1339 ms .* warm-up.* --skip 1$"):
        assert time_of(log)[134] == 1 / 21
    assert time_of(log, skip=1) == {3: 0.5, 4: 0.5}


def test_a_later_outlier_is_named_and_kept():
    log = ["ms", *[31, 29] * 10, 900, 29, 31]
    with pytest.warns(UserWarning, match="line 22: 900 ms .* --max-latency 31ms$"):
        assert 90 in time_of(log)
    with pytest.warns(UserWarning, match="left out 1 of 23"):
        assert time_of(log, max_latency="31ms") == {3: 0.5, 4: 0.5}


def test_rare_stalls_in_a_long_log_are_named():
    slow = pytest.warns(UserWarning, match="up to 2,000 slots are slow to solve")
    with slow, pytest.warns(UserWarning, match="20000 ms and 14 more stand far above"):
        assert time_of(["ms", *([20] * 1999 + [20_000]) * 15]) == {2: 0.9995, 2000: 0.0005}


def test_a_regular_tail_is_no_outlier():
    assert time_of(["ms", *([20] * 9 + [160]) * 30]) == {2: 0.9, 16: 0.1}


@pytest.mark.parametrize("slot", [5, 1, 0.1])
def test_a_wide_distribution_is_merged_and_keeps_its_mean(slot):
    latencies = np.random.default_rng(0).lognormal(3, 0.6, 5000)
    slots = np.ceil(latencies / slot)
    with warnings.catch_warnings(record=True, action="always") as caught:
        chances = time_of(["latency_ms", *latencies], slot=f"{slot}ms")
    assert f"merged {len({*slots})} times into {len(chances)}" in str(caught[0].message)
    assert len(chances) <= MAX_TIMES
    mean = sum(time * chance for time, chance in chances.items())
    spread = math.sqrt(sum((time - mean) ** 2 * chance for time, chance in chances.items()))
    assert mean == pytest.approx(slots.mean())
    assert spread == pytest.approx(slots.std(), rel=0.02)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("ms\n12\nNaN\n#N/A", r"line 3 has no latency, and is left out \(2 in all"),
        ("ms\nNaN\n12", "line 2 has no latency"),
        ("run,ms\n1,12\n2,14\nTotal,26", "line 4: 'Total' sums up other rows"),
        ("node,ms\ncam,12\nmic,14\ncam,12", "'node' has 2 values"),
    ],
)
def test_nothing_is_left_out_or_mixed_in_silence(content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert time_of(content) == 2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("latency\n12", {}, "names no unit of time; give --unit"),
        ("frames/s\n12", {}, "names no unit"),
        ("latency_ms\n12", {"unit": "s"}, "is in ms, but the unit is given as s"),
        ("latency,unit\n12,ms\n2,min", {}, "line 3: 2 needs a unit .* not 'min'"),
        ("t_s,pre_ms,infer_ms\n1,2,30\n2,3,31", {}, "could be 'pre_ms', 'infer_ms'; .* --column"),
        ("start_ms,end_ms\n0,12\n100,125", {}, "found no latencies"),
        ("ms\n12", {"column": "infer"}, "no single column 'infer'"),
        ("ms\n12\ntimeout", {}, "line 3: 'ms' must be a number, not 'timeout'"),
        ("ms\n12\n#DIV/0!\n14", {}, "line 3: 'ms' must be a number"),
        ("inf\n12\n14", {"unit": "ms"}, "line 1: column 1 must be a number"),
        ("run,ms\n1,timeout\n2,12\n3,14", {}, "line 2: 'ms' must be a number"),
        ("ms\n12\n-1", {}, "line 3: a latency of -1 ms is negative"),
        ("ms\n1e999", {}, "is over 1,000,000 slots"),
        ("ms\n1,250\n1,375", {}, "thousands or decimals; .* --decimal"),
        ("a,ms\n1,12\n2,13\n3,1,4", {}, "line 4: this row has more cells"),
        ("ms", {}, "no column of plain numbers"),
        ("ms\n12", {"skip": 1}, "none of its 1 rows is left"),
        ("ms\n12", {"skip": [0, 1]}, "skip has 2 values"),
        ("ms\n12", {"slot": 10}, "slot must be a time above 0 with its unit"),
        ("ms\n12", {"slot": "0ms"}, "slot must be a time above 0"),
        ("ms\n12", {"unit": "min"}, "unit must be s, ms, us or ns"),
        ("ms\n12", {"deliveries": ["a", "b"]}, "1 files of latencies and 2 of deliveries"),
        ("ms\n12", {"deliveries": "."}, "cannot read"),
    ],
)
def test_a_bad_log_is_refused_with_the_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        time_of(content, **options)


@pytest.mark.parametrize(
    "content",
    [
        "7\n8\n10",
        "7 4\n8 255\n10 2",
        "7,40\n8,35\n10,38",
        "time,seq,rssi\n0.1,254,-60\n0.2,255,-61\n0.4,1,-60",
        "idx;seq\n0;1.000\n1;1.001\n2;1.003",
        "seq\n7\n7\n10\n8",
        "seq\n32766\n32767\n-32767",
        "1\n1\n0\n1",
        "1,1,0,1",
        "seq,ok\n1,1\n2,1\n3,0\n4,1",
        "seq,lost\n1,0\n2,0\n3,1\n4,0",
        "no_loss\n1\n1\n0\n1",
        "received\nTrue\nTRUE\nfalse\nTrue",
        "seq,crc_ok\n1,1\n2,1\n4,1",
    ],
)
def test_the_forms_of_a_trace(content):
    link = link_of(content)
    assert (link.arrived, link.sent, link.burst_length) == (3, 4, None)


@pytest.mark.parametrize("bits", [8, 12, 16, 32])
@pytest.mark.parametrize("seed", range(5))
def test_counters_wrap_repeat_and_swap(bits, seed):
    random = np.random.default_rng(seed)
    arrived = np.flatnonzero(outcomes(random, 2000, 0.7, 4))
    rows = list(arrived)
    for row in range(seed, len(rows) - 3, 40):  # The first swap straddles the wrap.
        rows[row : row + 2] = rows[row + 1], rows[row]
        rows.insert(row + 20, rows[min(row + 18, len(rows) - 1)])
    link = link_of((np.array(rows) - arrived[seed + 1]) % 2**bits)
    assert (link.arrived, link.sent) == (arrived.size, np.ptp(arrived) + 1)
    assert link.burst_length == link_of(arrived + 2).burst_length


@pytest.mark.parametrize(
    ("content", "sent", "warning"),
    [
        ([*range(500, 600), *range(100)], 200, "line 101 has a counter that starts anew"),
        (range(0, 300, 10), 30, "rise by 10"),
        ([*range(30), 900], 901, "line 31: one jump of the counter counts as 870 losses"),
        ([n % 256 for n in (*range(200), *range(400, 700))], 700, "too long for 8 bits"),
    ],
)
def test_a_doubtful_trace_is_not_silent(content, sent, warning):
    with pytest.warns(UserWarning, match=warning):
        assert link_of(content).sent == sent


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n0\n0", "0 of 3 packets arrived"),
        ("received\nNaN\n1\n0", "line 2: 'received' is empty"),
        ("9\n7\n4\n2", "found no deliveries"),
        ("0,5\n1,6\n2,9", "could be column 1, column 2; choose with --delivery-column"),
        ("seq\n1\n2.5\n4", "line 3: 'seq' is 2.5, and must be a whole sequence number"),
        ([*[1, 0] * 600, 2], "line 1201: column 1 is 2, and must be 0 or 1"),
    ],
)
def test_a_bad_trace_is_refused_with_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        link_of(content)


def test_independent_losses_are_seldom_taken_for_bursts():
    random = np.random.default_rng(0)
    chances = [0.2, 0.5, 0.8, 0.95] * 75
    links = [link_of((random.random(300) < chance).astype(int)) for chance in chances]
    assert sum(link.burst_length is not None for link in links) <= 2
    intervals = [link.interval for link in links]
    covered = [low <= p <= high for p, (low, high) in zip(chances, intervals, strict=True)]
    assert 0.92 < np.mean(covered) < 0.99


@pytest.mark.parametrize(("success", "burst"), [(0.41, 3.3), (0.8, 5), (0.95, 12)])
def test_bursts_are_recovered(success, burst):
    link = link_of(outcomes(np.random.default_rng(1), 30_000, success, burst))
    assert link.interval[0] < success < link.interval[1] < success + 0.03
    assert 0.7 * burst < link.burst_interval[0] < burst < link.burst_interval[1] < 1.3 * burst


def test_a_sparse_trace_gives_bursts_in_slots():
    every_fifth = outcomes(np.random.default_rng(2), 100_000, 0.6, 20)[::5]
    assert link_of(every_fifth, spacing="50ms").burst_length == pytest.approx(20, rel=0.08)
    assert link_of(every_fifth).burst_length < 6


def test_names_come_from_what_tells_the_files_apart():
    logs = [write(f"{name}/log.csv", "ms\n5") for name in ("door", "roof")]
    assert fit_network(logs, slot="1ms").names == ("door", "roof")
    with pytest.raises(ValueError, match="list both kinds in the same order"):
        fit_network(["a.csv", "b.csv"], ["b.txt", "a.txt"], slot="1ms")


@pytest.fixture
def site():
    write("cam.csv", ["infer_ms", *[12, 31] * 20])
    write("mic.csv", "Latency (s)\n0.07")
    write("cam.txt", outcomes(np.random.default_rng(0), 2000, 0.7, 6))
    return "fit --slot 10ms --latencies cam.csv mic.csv --deliveries cam.txt none"


@pytest.mark.parametrize("out", ["site.toml", "site.csv", "site.json"])
def test_the_command_writes_what_python_fits(aoip, site, out):
    answer = aoip(site, "--out", out)
    assert load_network(out) == fit_network(["cam.csv", "mic.csv"], ["cam.txt", None], slot="10ms")
    for words in ("D = 2:0.5 4:0.5", "mean D = 3 (2.676 to 3.324), from 40", "D = 7", "a slot"):
        assert words in answer.out
    cam, mic = aoip(site, "--json").json["nodes"]
    assert (cam["sent"], mic["latencies"]) == (2000, 1)
    assert cam["burst_length"] == load_network(out).burst_lengths[0] > 4


def test_the_command_loses_no_file(aoip, site):
    write("site.toml", "mine")
    for flags, cause in (("--out site.toml", "--force"), ("--force --out cam.csv", "the logs")):
        answer = aoip(f"{site} {flags}")
        assert (answer.status, cause in answer.err) == (2, True)
    assert Path("site.toml").read_text() == "mine"
    assert Path("cam.csv").read_text().startswith("infer_ms")


def test_a_tilde_is_the_home_folder(aoip, site, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert aoip("fit --slot 10ms --latencies ~/mic.csv --out=~/new/n.toml").status == 0
    assert load_network("new/n.toml").processing_times == (7,)
    assert not Path("~").exists()


def test_the_picture_has_readable_labels(aoip, site, monkeypatch):
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda *given: saved.append(given[0]) or save(*given))
    assert aoip(site, "--plot", "fit.png").status == 0
    with Image.open("fit.png") as image:
        assert np.asarray(image).std() > 0
    assert [axes.get_title("left") for axes in saved[0].axes[::2]] == ["cam", "mic"]
    assert "0.1" in [label.get_text() for label in saved[0].axes[1].get_yticklabels()]


RARE = "\U0003134a"  # A Chinese letter that hardly any font has.


def install_font(monkeypatch):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((500, 900))
    pen.lineTo((900, 0))
    pen.closePath()
    glyphs = dict.fromkeys((".notdef", "rare"), pen.glyph())
    builder.setupGlyphOrder([*glyphs])
    builder.setupCharacterMap({ord(RARE): "rare"})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=900, descent=-100)
    builder.setupNameTable({"familyName": "Rare", "styleName": "Regular"})
    builder.setupPost()
    builder.save("rare.ttf")
    found = [str(Path(name).resolve()) for name in ("rare.ttf", write("broken.ttf", "no font"))]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: found)


def test_a_name_gets_an_installed_font_or_gives_way(monkeypatch, request):
    manager, name = font_manager.fontManager, f"{RARE}\ncam"
    own = [entry for entry in manager.ttflist if "mpl-data" in entry.fname]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    request.addfinalizer(fonts._installed_families.cache_clear)
    with styled([name]):
        assert [fonts.drawable(each, "3") for each in (name, "Tür")] == ["3", "Tür"]
    install_font(monkeypatch)
    fonts._installed_families.cache_clear()
    with styled([name]), warnings.catch_warnings(action="error"):  # A box would warn.
        figure = Figure()
        assert figure.suptitle(fonts.drawable(name, "3")).get_text() == f"{RARE} cam"
        figure.savefig("name.png")
