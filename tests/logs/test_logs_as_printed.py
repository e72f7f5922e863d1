import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from aoip_gym import Network, fit_network, load_network
from aoip_gym.files import text
from aoip_gym.logs import cells as log_cells
from aoip_gym.logs.fitting import fit_node
from aoip_gym.logs.series import read_series
from aoip_gym.support import progress

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINUX = """PING cam (10.0.0.2) 56(84) bytes of data.
64 bytes from cam (10.0.0.2): icmp_seq=2 ttl=64 time=4.10 ms
From 10.0.0.1 icmp_seq=3 Destination Host Unreachable
64 bytes from cam (10.0.0.2): icmp_seq=4 ttl=64 time=0.512 ms
64 bytes from cam (10.0.0.2): icmp_seq=5 ttl=64 time=12.0 ms

--- cam ping statistics ---
6 packets transmitted, 3 received, +1 errors, 50% packet loss, time 5012ms
rtt min/avg/max/mdev = 0.512/5.537/12.000/4.799 ms
"""
MACOS = """PING 10.0.0.2 (10.0.0.2): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 10.0.0.2: icmp_seq=1 ttl=64 time=4.100 ms
ping: sendto: No route to host
Request timeout for icmp_seq 2
64 bytes from 10.0.0.2: icmp_seq=3 ttl=64 time=0.512 ms
64 bytes from 10.0.0.2: icmp_seq=4 ttl=64 time=12.000 ms
^C
--- 10.0.0.2 ping statistics ---
6 packets transmitted, 3 packets received, 50.0% packet loss
round-trip min/avg/max/stddev = 0.512/5.537/12.000/4.799 ms
"""
WINDOWS = """
Pinging 10.0.0.2 with 32 bytes of data:
Request timed out.
Reply from 10.0.0.2: bytes=32 time=5ms TTL=64
Reply from 10.0.0.1: Destination host unreachable.
Reply from 10.0.0.2: bytes=32 time<1ms TTL=64
Reply from 10.0.0.2: bytes=32 time=12ms TTL=64
Request timed out.

Ping statistics for 10.0.0.2:
    Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 12ms, Average = 5ms
""".replace("\n", "\r\n")
GERMAN = """Ping wird ausgeführt für 10.0.0.2 mit 32 Bytes Daten:
Zeitüberschreitung der Anforderung.
Antwort von 10.0.0.2: Bytes=32 Zeit=5ms TTL=64
Antwort von 10.0.0.1: Zielhost nicht erreichbar.
Antwort von 10.0.0.2: Bytes=32 Zeit<1ms TTL=64
Antwort von 10.0.0.2: Bytes=32 Zeit=12ms TTL=64
Zeitüberschreitung der Anforderung.
    Minimum = 0ms, Maximum = 12ms, Mittelwert = 5ms
"""
STAMPED = "".join(f"[17000000{n:02}.25] {line}" for n, line in enumerate(LINUX.splitlines(True)))
DETECTOR = "".join(
    f"0: 480x640 1 person, {ms}ms\nSpeed: 1.0ms preprocess, {ms}ms inference, 2.0ms postprocess "
    "per image at shape (1, 3, 480, 640)\n\n"
    for ms in (11.5, 30.5)
)
CAPTURE = """"No.","Time","Length","Info"
"40","0.10","98","Echo (ping) reply seq=1, ttl=64"
"55","0.21","98","Echo (ping) reply seq=2, ttl=64"
"60","0.25","42","Who has 10.0.0.2?"
"71","0.30","90","Echo (ping) reply seq=3, ttl=64"
"""
THROUGHPUT = "[ ID] Interval Transfer Bitrate Jitter Lost/Total Datagrams\n" + "".join(
    f"[  4] {n}.00-{n + 1}.00 sec 1.2 MBytes {rate} Mbits/sec 0.05 ms 30/100 (30%)\n"
    for n, rate in enumerate((10, 11, 13))
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def latencies(content, **options):
    [series] = read_series(write("cam.log", content), **{"slot": "1ms"} | options)
    return series.timings.slots.tolist()


def spelt(trace):
    return "".join("01"[packet in trace.arrivals] for packet in range(trace.sent))


def outcomes(content, column=None):
    logs = write("cam.log", "ms\n1"), write("link.log", content)
    [series] = read_series(*logs, slot="1ms", delivery_column=column)
    return spelt(series.trace)


@pytest.mark.parametrize(
    "content", [LINUX, MACOS, WINDOWS, GERMAN, STAMPED, LINUX.replace(" ", "\xa0")]
)
def test_ping_is_a_trace_and_a_log_of_latencies(content):
    assert latencies(content) == [5, 1, 12]
    assert outcomes(content) == "010110"


@pytest.mark.parametrize("column", ["icmp_seq", "time"])
def test_naming_a_column_of_ping_keeps_its_time_outs(column):
    assert outcomes(MACOS, column) == "010110"


def test_replies_without_a_counter():
    reply = "Reply from ::1: time<1ms\n"
    assert outcomes(reply * 3) == "111"
    with pytest.warns(UserWarning, match="line 2 tells of neither a reply nor a loss"):
        assert outcomes(reply + "Aikakatkaisu.\n" + reply) == "11"
    with pytest.warns(UserWarning, match="line 2 and its like are taken for lost packets"):
        assert outcomes("done in 4 ms\ntimeout after 900 ms\ndone in 5 ms") == "101"


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (DETECTOR, "inference"),
        ("load time: 900 ms\ninference time: 12 ms\nbusy\ninference time: 0.031 s", None),
        ("2024-05-03 10:00:01,250 INFO frame 1 took 12ms\n10:00:02 WARN frame 2 took 31ms", None),
        ("img1 12ms\nimg2 31ms", None),
        ("a.jpg: 12 ms\nb.jpg: 31 ms", None),
        ("# p50 = 3ms\n12 ms\n31 ms", None),
        ("| n | ms |\n|---|---|\n| 1 | 12 |\n| 2 | 31 |", None),
        ("1/1 [====] - 0s 12ms/step\n1/1 [====] - 0s 31ms/step", None),
        ("inference: 12ms\ninference: 31ms\nmean inference: 21ms", None),
        ("7 up\n8 beat 5\n9 job done in 12ms\n9 beat 6\n9 beat 4\n9 job done in 31ms", None),
        ("pre,infer,rssi\n[ms],[ms],dBm\n1,12,-60\n1,31,-60", "infer"),
        ("frame 1: 12 ms\nframe 2: 31 ms", None),
        ("frame 1 latency 12 ms\nframe 2 latency 31 ms", None),
        ("frame 1 latency 12 ms\nframe 2 latency 31 ms", 4),
        ("Latency (ms): 11,5\nLatency (ms): 30,5", None),
        ("n=1,infer_ms=12,temp=40\nn=2,infer_ms=31,temp=41", None),
        ("\x1b[32mpre 1ms infer 12ms\x1b[0m\npre 1ms infer 31ms", "infer"),
        ("stage1=1ms stage2=12ms\nstage1=1ms stage2=31ms", "stage2"),
        ('cam/out {"ms": 12}\ncam/out {"ms": 31}', None),
        ('{"n": 1, "t": {"infer_ms": 12}}\n\n{"n": 2, "t": {"infer_ms": 31.0}}', None),
        ('[{"t": {"a_ms": 1, "b_ms": 12}},\n {"t": {"a_ms": 1, "b_ms": 31}}]', "t.b_ms"),
        ('{\n "ms": 12\n}\n{\n "ms": 31\n}', None),
        ('{"model": "x", "runs": [{"latency": "12ms"}, {"latency": "31ms"}]}', None),
        ('{"frame": [1, 2], "latency_ms": [12, 31]}', None),
        ('{"log": "done in 12ms"}\n{"log": "done in 31ms"}', None),
        ("ms,note\n12,limit=50ms\n31,limit=60ms", None),
        ("frame,latency_ms\n1,12,0.5,a\n2,31,0.7,b", None),
        ("frame,latency_ms\n1,12\n2,31,slow", None),
        (
            "start_s,end_s\n1700000000.101,1700000000.113\n1700000001.999,1700000002.03",
            "end_s-start_s",
        ),
        ("a_ns;b_ns\n1700000000000000001;1700000000012000001\n5;31000005", "b_ns - a_ns"),
        ("t-in (s),t-out (ms)\n1,1012\n2,2031", "t-out (ms)-t-in (s)"),
        (
            "in,out\n2024-05-03 23:59:59.999,2024-05-04 00:00:00.011\n"
            "2024-05-04T01:00:00Z,2024-05-04T03:00:00.031+02:00",
            "out-in",
        ),
        ("n,in,out\n1,23:59:59.999,00:00:00.011\n2,00:00:01,00:00:01.031", "3-2"),
        ('{"a": "10:00:00.1", "b": "10:00:00.112"}\n{"a": "10:00:01", "b": "10:00:01.031"}', "b-a"),
    ],
)
def test_latencies_as_tools_write_them(content, column):
    assert latencies(content, column=column) == [12, 31]


def test_a_bare_array():
    assert latencies("[12, 25, 31]", unit="ms") == [12, 25, 31]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (DETECTOR, {}, r"choose with --column.*'inference' \(11.5ms, 30.5ms\)"),
        (CAPTURE, {"unit": "ms"}, r"found no latencies.*'Length' \(98, 98, 42, \.\.\."),
        ("ids=1,2 time=12.500 ms", {}, "cam.log.*'time' is .* thousands or decimals"),
        (THROUGHPUT, {}, "found no latencies"),
        ("seq,rssi\n1,60\n2,70", {"unit": "ms"}, "found no latencies"),
        ("start_ms,end_ms\n0,12\n100,125", {}, "--column end_ms-start_ms"),
        ("start,end\n0,12", {"column": "end-start"}, "name no unit of time"),
        ("a_ms,b_ms\n0,12\n1,x", {"column": "b_ms-a_ms"}, "line 3: cannot take '1' from 'x'"),
        ("a_ms,b_ms\n0,12", {"column": "a_ms-b_ms"}, "-12 ms is negative"),
        ("latency_ms,temp\n1,12.5,40\n2,31.5,41\n3,9.5,40", {}, "found no latencies"),
        ('[{"ms": 1},\n{"ms": }]', {}, "line 2: not valid JSON"),
        ('[{"ms": 1}, {"ms": -1}]', {}, "record 2: a latency of -1 ms"),
        (gzip.compress(b"ms\n12\n" * 9, mtime=0)[:-9], {}, "damaged or cut short"),
        ("ms\n12", {"by": "device"}, "no single column 'device'"),
    ],
)
def test_latencies_are_not_guessed(content, options, message):
    with pytest.raises(ValueError, match=message):
        latencies(content, **options)


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        (CAPTURE, None, "111"),
        ("ACK,FCnt\n0,7\n1,8\n0,10", None, "1101"),
        ("No.,Info\n4,seq=1/256\n9,seq=3/768", None, "101"),
        ("icmp_seq=0 time=1 ms\ntimeout for icmp_seq 1\nicmp_seq=1 time=999 ms", None, "11"),
        ("n,text\n1,got seq=1\n2,timeout seq=2\n3,got seq=3", None, "101"),
        ("seq,ack\n7,0\n8,1\n9,1", None, "011"),
        ("seq,rx_chain\n7,0\n8,1\n10,1", None, "1101"),
        ("seq,status\n1,OK\n2,TIMEOUT\n3,OK", None, "101"),
        ("seq,status\n1,0\n2,1\n3,0", "status=0", "101"),
        ("code\n200\n503\n200", "code=200", "101"),
        ("seq,rtt_ms\n1,4\n2,\n3,5", "rtt_ms", "101"),
        ("seq,rssi\n1,-60,7\n3,-61,8", None, "101"),
        ("RX seq:1 rssi:-60dBm lost=0\nboot ok\nRX seq:3 rssi:-61dBm lost=0", None, "101"),
        (
            '{"up": {"f_cnt": 4, "rx": [{"snr": 1}]}}\n{"join": 1}\n{"up": {"f_cnt": 6}}',
            None,
            "101",
        ),
        ('[{"ok": true}, {"ok": false}]', None, "10"),
        ("freq,gateway,fcnt\n868.1,g1,1\n868.3,g2,1\n868.1,g1,3\n868.3,g2,3", None, "101"),
    ],
)
def test_traces_as_tools_write_them(content, column, expected):
    assert outcomes(content, column) == expected


@pytest.mark.parametrize(
    "content",
    [
        "way,seq\nTX,1\nRX,1\nTX,2\nTX,3\nRX,3",
        "Source,Info\na,request seq=1 (reply in 2)\nb,reply seq=1 (request in 1)\n"
        "a,request seq=2\na,request seq=3\nb,reply seq=3",
    ],
)
def test_a_packet_that_was_only_sent_did_not_arrive(content):
    with pytest.warns(UserWarning, match="both sent and received"):
        assert outcomes(content) == "101"


@pytest.mark.parametrize(("clear", "raised"), [("0", "1"), ("", "ACK")])
def test_a_header_bit_is_no_outcome(clear, raised):
    content = f"ACK,FCnt\n{clear},7\n{raised},8\n{clear},9\n{clear},10"
    with pytest.warns(UserWarning, match="bit of the header.* --delivery-column ACK"):
        assert outcomes(content) == "1111"
    assert outcomes(content, "ACK") == "0100"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("dev_eui,FCnt\nA1,10\nB2,11\nA1,12\nB2,13", "several devices.* --by dev_eui"),
        ("who,seq\n" + "".join(f"x,{n}\ny,{n + 500}\n" for n in range(9)), "--by who"),
        ("".join(f"7 {n}\n9 {n + 50}\n" for n in range(9)), "--by 1"),
        (THROUGHPUT, "found no deliveries"),
        (THROUGHPUT.partition("\n")[2], "found no deliveries"),
        (DETECTOR, "found no deliveries"),
        ("No.,Protocol,Length\n40,UDP,60\n41,UDP,61\n71,UDP,62", "found no deliveries"),
        ("No.,Time,Length\n40,0.1,98\n41,0.2,98\n71,0.3,98", "found no deliveries"),
        (",rssi\n0,-60\n1,-60\n2,-61", "found no deliveries"),
        ("seq,code\n1,200\n2,504\n3,200", "--delivery-column code=200"),
        ("time,temp\n0.1,20\n0.2,21\n0.3,23", "found no deliveries"),
        ("seq,retry\n1,0\n2,1\n3,0", r"retry=1 or retry=0.*'seq' \(1, 2, 3\), 'retry' \(0, 1"),
        ("seq,ack\n1,0\n2,1\n4,0", "could be 'seq', 'ack'"),
        ("seq,rtt_ms\n1,4\n2,\n3,5", "--delivery-column rtt_ms if a row without it is a loss"),
        ("TX seq=1\nRX seq=1 rssi=-60\nTX seq=2", "--delivery-column rssi"),
        ("status" + "\n0" * 12, "--delivery-column status=1 or status=0"),
        ("0\n" * 12, "0 of 12 packets arrived by column 1.* --delivery-column 1=0"),
        ("seq,lost\n1,0\n3,1\n4,0", "could be 'seq', 'lost'"),
        ("seq\n1\n5000\n9000", "3 of 9,000 packets arrived by 'seq'.* --delivery-column seq"),
    ],
)
def test_traces_are_not_guessed(content, message):
    with pytest.raises(ValueError, match=message):
        outcomes(content)


@pytest.mark.parametrize(
    "content",
    ["unit_a,ms\nA1,12\nB2,12\nA1,12\nB2,12", "who,ms\ncam,12\nmic,20\ncam,12\nmic,20"],
)
def test_mixed_latencies_are_noticed_by_their_values(content):
    with pytest.warns(UserWarning, match="has 2 values .* --by"):
        assert len(latencies(content)) == 4


def test_a_node_for_each_device(aoip):
    write("all.log", "device=b2 took 31ms\ndevice=A1 took 12ms\ndevice=b2 took 31ms")
    write("up.csv", "dev_eui,FCnt\nA1,10\nB2,0\nA1,12\nB2,1\nC3,x")
    expected = Network([4, 2], success_probabilities=[1, 2 / 3], names=["b2", "A1"])
    with pytest.warns(UserWarning, match=r"left out the deliveries of \['C3'\]"):
        assert fit_network("all.log", "up.csv", slot="10ms", by=["device", "dev_eui"]) == expected
    write("up.csv", "dev_eui,FCnt\nA1,10\nB2,0\nA1,12\nB2,1")
    flags = "--latencies all.log --deliveries up.csv --by device dev_eui --out n.toml"
    assert aoip(f"fit --slot 10ms {flags}").status == 0
    assert load_network("n.toml") == expected


def test_devices_match_files_of_their_name():
    write("all.csv", "node,ms\ncam,12\nmic,31")
    write("mic.txt", "1\n2\n4")
    with pytest.raises(ValueError, match=r"latencies of \['cam'\] but no deliveries"):
        fit_network("all.csv", "mic.txt", slot="1ms", by="node")
    network = fit_network("all.csv", ["mic.txt", None], slot="1ms", by="node")
    assert network == Network([12, 31], success_probabilities=[1, 0.75], names=["cam", "mic"])


def test_gzip_is_limited_by_what_it_unpacks_to(monkeypatch):
    log = write("cam.csv.gz", gzip.compress(b"ms\n" + b"12\n" * 1000, mtime=0))
    assert fit_network(log, slot="1ms") == Network([12], names=["cam"])
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        fit_network(log, slot="1ms")


def test_a_record_that_was_cut_short_is_named():
    with pytest.warns(UserWarning, match="line 3 is not JSON"):
        assert latencies('{"ms": 12}\n{"ms": 31}\n{"ms": 4') == [12, 31]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("n,ms", "{n},{ms}".format),
        ("note,ms", '"a\n{n}",{ms}'.format),
        ("n ms", "{n:5} {ms:5}".format),
        ("start", "n={n} time={ms} ms".format),
        ("", lambda **cells: json.dumps(cells | {"late": 1} if cells["n"] > 200 else cells)),
    ],
)
def test_a_log_is_read_in_pieces_with_progress(header, row, monkeypatch):
    monkeypatch.setattr(log_cells, "_PIECE", 100)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_CALLS", 0)
    times, seen = np.random.default_rng(0).integers(10, 20, 300).tolist(), []
    content = "\n".join([header, *(row(n=n, ms=ms) for n, ms in enumerate(times))])
    with progress.listening(lambda task: seen.append(str(task))):
        assert latencies(content) == times
    assert any("Reading cam.log: 5" in each for each in seen)
    with pytest.raises(ValueError, match=f"line {content.count(chr(10)) + 2}: a latency of -1"):
        latencies(f"{content}\n{row(n=300, ms=-1)}")


def test_a_part_of_the_series_can_be_fitted():
    logs = write("cam.csv", "ms\n2\n2\n3\n4"), write("cam.txt", "1\n1\n1\n0\n0\n1")
    [series] = read_series(*logs, slot="1ms", spacing="5ms")
    first, second = series.part(0, 0.5), series.part(0.5, 1)
    assert (fit_node(first).latency.chances, fit_node(first).link.arrived) == ({2: 1}, 3)
    assert second.timings.slots.tolist() == [3, 4]
    assert (spelt(second.trace), second.trace.spacing) == ("001", 5)
