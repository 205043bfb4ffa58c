"""Real Dask clusters, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from uuid import uuid4

import dask
import psutil
import pytest
from distributed import LocalCluster, default_client
from threadpoolctl import threadpool_info

from cardrisk import progress
from cardrisk.config import Config
from cardrisk.errors import ConfigError, DataError, SetupError
from cardrisk.runtime import cluster
from cardrisk.runtime.blocks import block_rng
from cardrisk.runtime.cluster import connect, map_blocks
from cardrisk.runtime.settings import DaskSettings


def test_streams_depend_on_seed_name_and_block_alone():
    keys = [(0, "a", 0), (1, "a", 0), (0, "b", 0), (0, "a", 1), (2**70, "a", 0)]
    first = [block_rng(*key).random() for key in keys]
    assert len(set(first)) == len(keys)
    assert first == [block_rng(*key).random() for key in keys]


def test_results_are_in_order_and_each_worker_opens_shared_once(dask_client, monkeypatch):
    class Counted:
        def __reduce__(self):
            return uuid4, ()

    def work(copy, block):
        time.sleep(0.02 * (block % 3))
        return block, os.getpid(), copy, {pool["num_threads"] for pool in threadpool_info()}

    counts = []
    monkeypatch.setattr(progress, "_Blocks", lambda title, done, total, end: counts.append((done, total)))
    blocks, workers, copies, threads = zip(*map_blocks(dask_client, work, Counted(), 30, "Work"), strict=True)
    assert blocks == tuple(range(30))
    assert len(set(copies)) == len(set(workers)) == 2
    assert set().union(*threads) == {1}
    assert counts[0] == (0, 30) and counts[-1] == (30, 30)
    assert map_blocks(dask_client, work, None, 0, "Nothing") == []


def test_the_local_cluster_is_private_and_single_threaded(dask_client):
    workers = dask_client.run(lambda: (os.getpid(), os.environ["NUMBA_NUM_THREADS"])).values()
    processes = [psutil.Process(), *(psutil.Process(pid) for pid, _ in workers)]
    listening = {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}
    assert listening == {"127.0.0.1"}
    assert {threads for _, threads in workers} == {"1"}
    assert set(dask_client.nthreads().values()) == {1}
    assert dask.config.get("scheduler", None) is None
    with pytest.raises(ValueError, match="No clients found"):
        default_client()


def test_a_users_error_comes_through_as_itself(dask_client):
    def work(shared, block):
        raise DataError("Fix the file.")

    with pytest.raises(DataError, match=r"^Fix the file\.$"):
        map_blocks(dask_client, work, None, 4, "Work")


@pytest.mark.slow
def test_a_script_without_a_guard_runs_once_quietly_and_outlives_its_only_worker(tmp_path):
    (tmp_path / "script.py").write_text(f"""
import logging, os
logging.basicConfig()
from cardrisk.runtime.cluster import DaskSettings, connect, map_blocks
print("started", flush=True)
def work(shared, block):
    if block == 3 and not os.path.exists("killed"):
        open("killed", "w").close()
        os.kill(os.getpid(), {int(signal.SIGKILL)})
    return shared + block
with connect(DaskSettings(workers=1)) as client:
    print(map_blocks(client, work, 10, 5, "Work"), os.environ["OMP_NUM_THREADS"])
""")
    environment = os.environ | {"OMP_NUM_THREADS": "7"}
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.stdout == "started\n[10, 11, 12, 13, 14] 7\n"
    assert done.stderr == ""
    assert (tmp_path / "killed").exists()


def test_a_scheduler_is_used_by_address_and_left_running(dask_client):
    with connect(DaskSettings(scheduler=dask_client.scheduler.address)) as client:
        assert map_blocks(client, pow, 2, 4, "Work") == [1, 2, 4, 8]
    assert len(dask_client.nthreads()) == 2


@pytest.mark.slow
def test_a_scheduler_that_is_absent_or_has_no_workers_is_a_setup_error(monkeypatch):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{ours.getsockname()[1]}", "nonsense://"):
            settings = DaskSettings(scheduler=address, timeout_seconds=0.5)
            with pytest.raises(SetupError, match="cannot connect"), connect(settings):
                pass
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        settings = DaskSettings(scheduler=empty.scheduler_address, timeout_seconds=1)
        with pytest.raises(SetupError, match="no workers"), connect(settings):
            pass
        monkeypatch.setattr(cluster, "REPLACEMENT_SECONDS", 0)
        with (
            cluster._reach(empty.scheduler_address, 5) as client,
            pytest.raises(SetupError, match="lost all"),
        ):
            map_blocks(client, pow, 2, 4, "Work")


def test_the_address_is_not_shared_and_excludes_a_worker_count(tmp_path):
    config = {"output": tmp_path, "tradelines": {"path": "a.csv"}, "dask": {"scheduler": "tls://private:1"}}
    assert "private" not in Config.load(config).shareable()
    with pytest.raises(ConfigError, match="remove one"):
        Config.load(config, ["dask.workers=2"])
