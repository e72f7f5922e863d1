import csv
import math
import os
import signal
import threading
import time

import pytest

from aoip_gym.experiments.executors import executor
from aoip_gym.experiments.store import means_over_seeds

GRID = (
    "sweep --network lossy-4 mixed-4 --policy max-weight randomized --agent pretrained "
    "--seeds 0 1 --slots 20000"
)
TRAINING = (
    "sweep --network paper-example --algorithm maskable-ppo --steps 4096 --seeds 0 1 --slots 5000"
)


def untimed(answer):
    return [row | {"seconds": 0} for row in answer.json["results"]]


def test_a_sweep_goes_on_where_it_stopped_and_survives_failures(aoip, tmp_path):
    line = "sweep --network lossy-4 mixed-4 --policy max-weight optimal --seeds 0 1 --workers 1"
    first = aoip(line)
    assert first.status == 1
    assert (
        "lossy-4, optimal, seed 0 failed: a cyclic schedule needs a reliable channel" in first.err
    )
    with (tmp_path / "sweep" / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [bool(row["error"]) for row in rows] == [False, False, True, True, *[False] * 4]
    assert float(rows[-1]["average_aoip"]) == pytest.approx(74.65)
    assert (tmp_path / "sweep" / "means.png").exists()

    next((tmp_path / "sweep" / "jobs").iterdir()).write_text("{")
    second = aoip(line)
    assert "3 jobs to run, 5 done before" in second.err
    assert second.out == first.out


def test_a_changed_network_file_is_run_again(aoip, tmp_path):
    averages = []
    for time_ in (3, 5):
        (tmp_path / "n.csv").write_text(f"D\n{time_}\n")
        answer = aoip("sweep --network n.csv --policy max-weight --seeds 0 --json")
        averages.append(answer.json["means"][0]["average_aoip"])
    assert averages == [5, 8]
    assert ",5.0," in (tmp_path / "sweep" / "earlier" / "results.csv").read_text()


def test_intervals_are_students():
    common = {"network": "n", "method": "m", "lower_bound": 1, "error": ""}
    (mean,) = means_over_seeds([common | {"average_aoip": value} for value in (1, 2, 3)])
    assert (mean["average_aoip"], mean["ci95"]) == pytest.approx((2, 4.302653 / 3**0.5))
    assert math.isnan(means_over_seeds([common | {"average_aoip": 1}])[0]["ci95"])


def test_a_job_that_kills_its_process_fails_alone():
    with executor(1, None) as pool:
        fatal, harmless = pool.submit(os._exit, 1), pool.submit(abs, -3)
        assert "killed" in str(fatal.exception())
        assert harmless.result() == 3


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(aoip, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        victims, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 90
            while not killed and time.monotonic() < deadline:
                busy = [address for address, tasks in client.processing().items() if tasks]
                if busy and any(tmp_path.glob("far/jobs/*.json")):
                    killed.append(victims[busy[0]])
                    os.kill(killed[0], signal.SIGKILL)
                time.sleep(0.005)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        far = [
            untimed(aoip(f"{line} --json --out far --scheduler {cluster.scheduler_address}"))
            for line in (GRID, TRAINING)
        ]
        killer.join()
    assert killed
    assert far == [
        untimed(aoip(f"{line} --json --out near --workers 1")) for line in (GRID, TRAINING)
    ]
    for row in far[1]:
        assert (tmp_path / "far" / row["agent"]).read_bytes() == (
            tmp_path / "near" / row["agent"]
        ).read_bytes()
