"""A log's own evidence is heeded: its tallies, restarts, failures and damage."""

import json
import warnings
from pathlib import Path

import pytest

from aoip_gym.logs.series import read_series

from helpers.writing import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINUX = "{} packets transmitted, {} received, {:.0f}% packet loss, time 9012ms"
GERMAN = "{} Pakete übertragen, {} empfangen, {:.0f}% Paketverlust, Zeit 9012ms"
JAPANESE = "送信パケット数 {}, 受信パケット数 {}, {:.0f}% パケット損失, 時間 9012ミリ秒"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    if isinstance(content, str):
        content = content.replace(" / ", "\n").encode()
    Path(name).write_bytes(content)
    return name


def latencies(content, **options):
    [series] = read_series(write("cam.log", content), slot="1ms", **options)
    return series.timings.slots.tolist()


def spelt(trace):
    return "".join(str(int(packet in trace.arrivals)) for packet in range(trace.sent))


def outcomes(content, column=None):
    logs = write("cam.log", "ms\n1"), write("link.log", content)
    [series] = read_series(*logs, slot="1ms", delivery_column=column)
    return spelt(series.trace)


def ping(numbers, sent=None, tally=LINUX, host="192.0.2.1"):
    lines = [f"PING {host} 56(84) bytes of data."]
    lines += [f"64 bytes from {host}: icmp_seq={n} ttl=54 time=7.0 ms" for n in numbers]
    if sent:
        loss = 100 * (1 - len(numbers) / sent)
        lines += ["", f"--- {host} ping statistics ---", tally.format(sent, len(numbers), loss)]
    return "\n".join(lines) + "\n"


def windows(pattern, failure):
    reply = "Antwort von 192.0.2.1: Bytes=32 Zeit=7ms TTL=54"
    sent = len(pattern)
    lost = pattern.count("0")
    lines = [
        "Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:",
        *(reply if each == "1" else failure for each in pattern),
        "",
        "Ping-Statistik für 192.0.2.1:",
        f"    Pakete: Gesendet = {sent}, Empfangen = {sent - lost}, Verloren = {lost}",
        f"    ({100 * lost // sent}% Verlust),",
        "Ca. Zeitangaben in Millisek.:",
        "    Minimum = 7ms, Maximum = 7ms, Mittelwert = 7ms",
    ]
    return "\r\n".join(lines) + "\r\n"


@pytest.mark.parametrize("tally", [LINUX, GERMAN, JAPANESE])
@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([([1, 2, 3, 4], 4), ([1, 2, 4], 4)], "11111101"),
        ([(range(1, 231), 230), ([1, 2], 2)], "1" * 232),
        ([([1, 2], None), ([1, 2], None), ([2, 4], None)], "1111101"),
        ([(range(1, 255), None), ([1, 2], None)], "1" * 256),
        ([([1], 1), ([], 1), ([1], 1)], "101"),
        ([([2], 3), ([], 2), ([3], 3), ([1, 3], None)], "01000001101"),
    ],
)
def test_each_run_of_ping_counts_by_its_tally(runs, expected, tally):
    content = "".join(ping(numbers, sent, tally) for numbers, sent in runs)
    assert outcomes(content) == expected
    assert latencies(content.replace("time=", "Zeit=")) == [7] * expected.count("1")


def test_each_host_has_its_own_tallies():
    log = write("all.log", ping([1, 2], 3, host="10.0.0.1") + ping([2], 2, host="10.0.0.2"))
    found = read_series(log, log, slot="1ms", by="from")
    assert [spelt(each.trace) for each in found] == ["110", "01"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp850", "utf-16"])
@pytest.mark.parametrize("failure", ["Allgemeiner Fehler.", "Yleinen virhe."])
@pytest.mark.parametrize("pattern", ["1111111100", "0110111111", "1011"])
def test_a_tally_tells_what_unknown_lines_mean(pattern, failure, encoding):
    content = (windows(pattern, failure) * 2).encode(encoding)
    assert outcomes(content) == pattern * 2
    assert latencies(content) == [7] * 2 * pattern.count("1")


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        (ping([8, 9]) + LINUX.format(9, 9, 0), "11", "line 4 tallies 9 of 9 .* show 2 of 2"),
        (windows("101", ""), "110", "tallies 2 of 3 .* lost at the end"),
        ("Reply from ::1: time<1ms / Yleinen virhe.", "1", "line 2 tells of neither"),
        ("seq / 201 / 202 / 203 / 0 / 1 / 2", "111111", "line 5 has a counter that starts anew"),
        ("seq / 5 / 6 / 7 / 0 / 1 / 2", "111111", "starts anew"),
        ("seq / 4070 / 4071 / 1 / 3", "11101", "starts anew"),
        ("seq / 254 / 255 / " + " / ".join(map(str, [*range(200), 0])), "1" * 203, "anew"),
        ("seq / 248 / 249 / 0 / 1", "1100000011", "may have started anew"),
        ("seq / 249 / 250 / 10 / 11", "11" + "0" * 15 + "11", "started anew, .* 15 losses"),
        ("seq / 1 / 2 / \0\0\0\00050 / 52 / ", "11101", "line 4 has zero bytes"),
        ("seq / 1001 / 1003 / 10", "101", "line 4 seems to be cut off"),
        ("seq,result / 1,timeout / 2,success / 3,succ", "01", "cut off"),
    ],
)
def test_doubt_of_a_trace_is_told(content, expected, warning):
    with pytest.warns(UserWarning, match=warning):
        assert outcomes(content) == expected


@pytest.mark.parametrize(
    "tally",
    [
        "3 packets transmitted, 2 received",
        f"\x1b[32m{LINUX.format(3, 2, 33)}\x1b[0m",
        "Trasmessi = 3, Ricevuti = 2, / Persi = 1 (33%)",
    ],
)
def test_a_tally_may_be_cut_coloured_or_broken(tally):
    assert outcomes(ping([1, 2]) + tally) == "110"


def test_a_second_reply_is_no_latency():
    content = ping([1, 2]) + "64 bytes from 192.0.2.1: icmp_seq=2 ttl=54 time=90 ms (DUP!)\n"
    assert latencies(content) == [7, 7]
    assert outcomes(content) == "11"


@pytest.mark.parametrize("mark", ["-1", "-1.0", "-999 ms", "inf", "error", "*"])
def test_a_mark_in_place_of_a_time_is_a_loss(mark):
    assert outcomes(f"rtt_ms / 12 / {mark} / 14 / 13", "rtt_ms") == "1011"
    with pytest.raises(ValueError, match="--delivery-column rtt_ms if"):
        outcomes(f"seq,rtt_ms / 1,12 / 2,{mark} / 3,14")


@pytest.mark.parametrize("title", ["ping", "elapsed", "response_time", "Laufzeit"])
def test_a_time_with_no_unit_is_no_counter(title):
    assert outcomes(f"{title} / 12 / -1 / 14 / 13", title) == "1011"
    assert outcomes(f"{title} / 12 / 11 / 14 / 13", title) == "1111"


def test_what_does_not_count_up_is_a_doubtful_counter():
    with pytest.warns(UserWarning, match="'x' often falls"):
        outcomes("x / 12 / 11 / 14 / 13", "x")


def test_a_time_of_0_may_be_a_loss():
    with pytest.warns(UserWarning, match="0 in 'rtt_ms' counts as an arrival"):
        assert outcomes("rtt_ms / 12 / 0 / 14", "rtt_ms") == "111"


def test_what_may_be_negative_is_no_loss():
    assert outcomes("seq,offset_ms,rssi / 1,2,-60 / 2,-1,-61") == "11"
    assert outcomes("seq,rssi / 1,-60 / 2,-61", "rssi") == "11"


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("infer_ms,success / 50,true / 3,false / 60,true", "line 3 failed, by 'success'"),
        ("infer_ms,is_error / 50,0 / 3,1 / 60,0", "line 3 failed"),
        ("infer_ms,error / 50, / 3,out of memory / 60,", "line 3 failed"),
        ("infer_ms,status / 50,done / 3,TIMEOUT / 60,done", "line 3 failed"),
        ("infer_ms,responseCode / 50,200 / -1,503 / 60,200", "line 3 failed"),
        ("infer_ms,status / 50,true / 3,false / 60,true", "line 3 failed"),
        ("infer_ms,status / 50,0 / 60,1", r"\(0, 1\) may mark failures"),
        ("infer_ms,status / 50,OK / 60,DEADLINE_EXCEEDED", "EXCEEDED. may mark failures"),
        ("infer_ms,status / 50,200 / 60,0", r"\(0\) may mark failures"),
        ("infer_ms;Erfolg / 50;WAHR / 3;FALSCH / 60;WAHR", "line 3 failed"),
        ("infer_ms,ok / 50,Y / 3,N / 60,Y", "line 3 failed"),
        ("infer_ms,job_state / 50,done / 3,cancelled / 60,done", "line 3 failed"),
        ("infer_ms,rc / 50,0 / 3,2 / 60,0", "line 3 failed"),
        ("took 50ms, 0 failed / took 3ms FAILED / took 60ms failed=0", "line 2 failed"),
        ("infer_ms,exit_code / 50,0 / 3,137 / 60,0", "line 3 failed"),
        ("took 50ms ok=true / took 3ms ok=false / took 60ms ok=true", "line 2 failed"),
        ('[{"ms": 50}, {"ms": 3, "error": "busy"}, {"ms": 60}]', "record 2 failed"),
        ("infer_ms,ok / 50,0 / 60,0", "every row failed"),
        ("rtt_ms / 50 / -1 / 60", "line 3 has a negative time"),
        ("frame,infer_ms / 1,49.5 / 2,59.5 / 3,1", "line 4 seems to be cut off"),
        ("frame,infer_ms,n / 1,50,1 / 2,60,1 / 3,5", "line 4 seems to be cut off"),
        ("time=50 ms / time=60 ms / time=55", "line 3 seems to be cut off"),
        ("frame,infer_ms / 1,50 / 2,5frame,infer_ms / 1,60 / ", "line 3 is cut off by a header"),
        ("frame,infer_ms / 1,50 / 2frame,infer_ms / 1,60 / ", "line 3 is cut off by a header"),
        ("infer_ms / 50 / 5infer_ms / 60 / ", "line 3 is cut off by a header"),
        ("frame,ms / 1,50 / 2,5\0\0\0\0frame,ms / 1,60 / ", "line 3 has zero bytes"),
        ("frame,ms / 1,50 / 2,5\0\0\0\0001,60 / ", "zero bytes"),
        ("frame,ms / 1,50 / 2,5\0\0\0\0005 / 9,60 / ", "zero bytes"),
        ("ms / 50 / 60 / " + "\0" * 4096, "zero bytes"),
        ('{"ms": 50} / \0\0\0\0{"ms": 60}', "zero bytes"),
        ("frame,ms / 1,50 / #2,900 / 3,60", "line 3 begins with #"),
        ("model,ms / a,50 / #a,900 / a,60", "line 3 begins with #"),
        ("frame,ms / 1,50 / 2,60 / p99,60", "'p99' sums up other rows"),
    ],
    ids=lambda value: repr(value)[:50],
)
def test_what_is_no_latency_is_left_out_and_told(content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert latencies(content) == [50, 60]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ('infer_ms,boxes / 12,"1;2;3" / 13,"1;2;3" / 14,"1;9;3"', None),
        ('12ms,"1|2|3" / 13ms,"1|2|3" / 14ms,"1|9|3"', None),
        ("infer_ms,boxes / 12,1;2;3 / 13,1;2;3 / 14,1;9;3", None),
        ('ms,boxes / 12,"1 2 3" / 13,"1 2 3" / 14,"1 9 3"', None),
        ("image,infer_ms / b,12 / #1,13 / c,14", None),
        ("image,infer_ms / #1,12 / #2,13 / c,14", None),
        ("frame,infer_ms / #1,12 / #2,13 / #3,14", None),
        ("#gain,5 / #rate,7 / image,infer_ms / a,12 / # next,1 / b,13 / c,14", None),
        ("\ufeffn,ms / 1,12 / \ufeffn,ms / 1,13\ufeffn,ms / 1,14", None),
        ('\ufeff"n","ms"\r / 1,12\r / \ufeff"n","ms"\r / 1,13\r / 2,14', None),
        ("infer_ms,delivered,error / 12,1,0.5 / 13,0,0.25 / 14,1,0.0", None),
        ("infer_ms,boxes / 12,1;2;3 / 13 / 14,1;9;3", None),
        ("infer_ms,response / 12,Hello there / 13,I lost my keys / 14,Good day", None),
        ("infer_ms,exit / 12,north / 13,south / 14,north", None),
        ('[{"ms": 12}, {"ms": 13}] / [{"ms": 14}]', None),
        (" / ".join(f'{{main}} {{"a": {{"ms": {n}}}}} done' for n in (12, 13, 14)), "a.ms"),
        ("load,ms / 50%,12 / 75%,13 / 90%,14", None),
        ("ms,p99_ms / 12,20 / 13,20 / 14,20", "ms"),
        ('["12ms", "13ms", "14ms"]', None),
        (json.dumps({"latency_ms": "[12, 13, 14]"}), None),
        (json.dumps({"body": json.dumps([{"ms": 12}, {"ms": 13}, {"ms": 14}])}), None),
        (json.dumps(json.dumps([{"ms": 12}, {"ms": 13}, {"ms": 14}])), None),
        *(
            (
                "".join(
                    f'{prefix}{{"a": {{"ms": 1}}, "b": {{"ms": {n}}}}}\n' for n in (12, 13, 14)
                ),
                "b.ms",
            )
            for prefix in ("2024-05-03T10:00:01Z ", "[17.5] INFO ", "1700000000\t", "17,")
        ),
    ],
)
def test_nothing_within_a_cell_misleads(content, column):
    assert latencies(content, column=column) == [12, 13, 14]


def test_a_long_log_shows_how_its_numbers_are_written():
    with pytest.warns(UserWarning, match="line 22 seems to be cut off"):
        assert latencies("ms / " + "9.5 / 12.5 / " * 10 + "12") == [10, 13] * 10


def test_a_last_line_that_looks_whole_is_kept():
    assert latencies("ms / 12 / 31 / 9") == [12, 31, 9]
    assert latencies("ms / 12.5 / 13.5 / 14") == [13, 14, 14]
    assert latencies("ms / 12.5 / 13.5 / 1 / ") == [13, 14, 1]
    assert outcomes("rtt_ms / 12.5 / 13.5 / -1", "rtt_ms") == "110"
    assert outcomes("seq / 254 / 255 / 1") == "1101"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("elapsed,Latency / 120,80 / 95,60", "could be 'elapsed', 'Latency'"),
        ("percentile,latency_ms / 50,12 / 90,20 / 99,31", "a summary and no log"),
        ("Percentage served,Time in ms / 0,1.5 / 1,2.5 / 2,2.5", "a summary"),
        ("quantile,ms / 0.99,31 / 0.5,12", "a summary"),
        ("p,ms / 0.5,12 / 0.9,20 / 0.99,31", "a summary"),
        ("bucket_ms,count / 10,500 / 20,30 / 30,2", "a summary"),
        ("latency_ms,count / 5,900 / 10,90 / 50,10", "a summary"),
        ("frequency,ms / 900,5 / 90,10 / 10,50", "a summary"),
        ("latency_ms,n / 5,900 / 10,90 / 50,10", "a summary"),
        ("latency_ms,probability / 5,0.9 / 10,0.09 / 50,0.01", "a summary"),
        ("stat,latency_ms / min,1 / mean,5 / max,20", "a summary"),
        ("n,ms / 1,50 / ms,n / 60,2", "line 3: .* another header, split the file"),
        ("stat,ms / p50,12 / p90,20 / p99,31", "a summary"),
        (",ms / count,9 / mean,5 / std,1 / min,2 / 25%,4 / 50%,5 / 75%,6 / max,9", "a summary"),
        ("Latency Distribution /   50%  12ms /   75%  20ms /   99%  31ms", "a summary"),
        ("name,mean_ms,p50_ms,p99_ms / a,12,11,31", "a summary"),
        ("p50=12ms p95=20ms", "a summary"),
        ('run,ms / 1,"[12, 13]" / 2,"[14, 15]"', "'ms' holds lists"),
    ],
)
def test_a_doubtful_log_is_refused_with_the_cause(content, message):
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        latencies(content, unit="ms")


def test_devices_are_listed_once_each():
    with pytest.warns(UserWarning, match=r"'device' has 2 values \(b, #1\)"):
        assert latencies("device,infer_ms / b,4 / b,4 / #1,5 / b,4") == [4, 4, 5, 4]


def test_a_formula_with_no_value_is_named():
    def change(part):
        return part.replace("<v>77</v>", "<f>A2*2</f>")

    path = workbook(Path("cam.xlsx"), change, log=[["ms"], [12], [77]])
    empty = pytest.warns(UserWarning, match="row 3 has no latency")
    with empty, pytest.warns(UserWarning, match="no saved value"):
        assert read_series(path, slot="1ms")[0].timings.slots.tolist() == [12]


@pytest.mark.parametrize("counts", [(3, 1, 3, 2), (1, 2, 3, 4)])
def test_times_beside_a_count_of_objects_or_rows_are_no_histogram(counts):
    times = [12, 13, 15, 16] if counts[0] == 1 else [12, 15, 13, 16]
    rows = " / ".join(f"{count},{time}" for count, time in zip(counts, times, strict=True))
    assert latencies(f"count,latency_ms / {rows} / ") == times


@pytest.mark.parametrize(
    "content",
    [
        "rtt_ms,success / 12,true / 5000,false / 14,true / 13,true / ",
        "seq,status / 1,ok / 2,timeout / 3,ok / 4,ok / ",
        "rssi,crc_ok / -70,1 / -99,0 / -71,1 / -72,1 / ",
    ],
)
def test_a_named_column_does_not_hide_the_losses_in_another(content):
    named, other = content.split(" / ")[0].split(",")
    with pytest.warns(UserWarning, match=f"passed over.*--delivery-column {other}"):
        assert outcomes(content, named) == "1111"
    assert outcomes(content, other) == "1011"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("fcnt,ack / 1,0 / 2,1 / 4,0 / ", "1101"),
        ("rtt_ms,status / 12,ok / ,timeout / 14,ok / ", "101"),
        ("seq,status / 1,ok / 2,OK / 3, / ", "111"),
    ],
)
def test_a_column_that_adds_no_loss_needs_no_warning(content, expected):
    assert outcomes(content, content.partition(",")[0]) == expected


@pytest.mark.parametrize("line", ["Total time: {} ms", "avg latency {} ms", "total={}ms"])
def test_lines_that_all_begin_with_one_aggregates_name_are_a_log(line):
    assert latencies("".join(line.format(time) + " / " for time in (12, 15, 13))) == [12, 15, 13]


@pytest.mark.parametrize("title", ["object_count", "cpu_freq"])
def test_sorted_times_beside_a_count_of_something_else_are_a_log(title):
    assert latencies(f"{title},latency_ms / 9,12 / 4,13 / 7,15 / ") == [12, 13, 15]


@pytest.mark.parametrize("first", [101, 201, 501])
@pytest.mark.parametrize("stray", [0, -1])
def test_a_stray_number_in_a_counter_is_no_outage(first, stray):
    numbers = [first, first + 1, first + 2, stray, first + 4]
    with pytest.warns(UserWarning, match="line 5.*fits neither neighbour"):
        assert outcomes(" / ".join(map(str, ["seq", *numbers, ""]))) == "11101"


@pytest.mark.parametrize(
    ("title", "good", "bad"), [("level", "INFO", "ERROR"), ("valid", "yes", "no")]
)
def test_a_row_that_a_level_or_a_validity_marks_is_no_latency(title, good, bad):
    with pytest.warns(UserWarning, match=f"failed, by '{title}'"):
        assert latencies(f"{title},infer_ms / {good},50 / {bad},3 / {good},60 / ") == [50, 60]


@pytest.mark.parametrize(
    "tally",
    [
        "4 packets transmitted, 2 received, time 36ms",
        "sent=4 received=2 packet-loss=50% min-rtt=7ms",
        "Sent 4 probes (1 broadcast(s)) / Received 2 response(s)",
    ],
)
def test_last_words_that_count_the_packets_are_a_tally(tally):
    assert outcomes(ping([1, 2]) + tally) == "1100"
    assert latencies(ping([1, 2]) + tally) == [7, 7]


def test_running_counts_are_no_tally():
    lines = [f"seq={n} sent={n} received={at} / " for at, n in enumerate([1, 2, 4], 1)]
    assert outcomes("".join(lines), "seq") == "1101"


@pytest.mark.parametrize(
    "line", ["ERROR infer_ms=3 out of memory", "10:00:02 ERROR infer_ms=3", "infer_ms=3 failed"]
)
def test_a_line_that_tells_of_a_failure_has_no_latency(line):
    with pytest.warns(UserWarning, match="line 2 failed, by the word"):
        assert latencies(f"infer_ms=50 / {line} / infer_ms=60 / ") == [50, 60]


@pytest.mark.parametrize("count", ["(0 failed)", "failed 0", "failed=0", "ERROR=0.25"])
def test_a_count_of_failures_is_none(count):
    assert latencies(f"infer_ms=50 {count} / infer_ms=60 / ") == [50, 60]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("NACK", "101"),
        ("no ACK", "101"),
        ("not received", "101"),
        ("nack=false", "111"),
        ("no ack requested", "111"),
    ],
)
def test_words_of_a_loss_beside_a_counter(words, expected):
    assert outcomes(f"seq=1 ok / seq=2 {words} / seq=3 ok / ") == expected


@pytest.mark.parametrize(
    ("content", "column", "warning"),
    [
        ("seq=1 ok / seq=2 ERROR / ", None, "line 2 has the word 'ERROR', yet is an arrival"),
        (ping([1, 2]) + "sendmsg: Network is unreachable / ", None, "line 4 tells of a loss after"),
        ('rtt_ms / 12 / "" / 14 / ', "rtt_ms", "line 3 is empty"),
        ("rtt_ms,rssi / 12,-70 / , / 14,-71 / ", "rtt_ms", "line 3 is empty"),
    ],
)
def test_a_line_that_may_be_an_uncounted_loss_is_told(content, column, warning):
    with pytest.warns(UserWarning, match=warning):
        assert outcomes(content, column) == "11"


def test_double_spacing_is_no_loss():
    assert outcomes("rtt_ms\n\n12\n\nNaN\n\n14\n\n", "rtt_ms") == "101"
