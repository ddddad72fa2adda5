import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import symalloc as sa
from symalloc.proof.prover import Prover
from symalloc.reductions.assumptions import ledger_of, prove_family
from symalloc.studies.sweeps import sweep as sweeping

GRID = {"u": "log(a + k)", "validity": [0.5, "3/4", 2], "n": [2, 4], "params": {"a": [1, "1/3"]}, "budget": [1, 6]}


def test_rows_match_algebra_in_both_precisions():
    floats, precise = sa.sweep(**GRID), sa.sweep(**GRID, digits=40)
    assert pd.DataFrame(floats).shape == (24, 15)
    for row, fine in zip(floats, precise, strict=True):
        n, v, a, budget = (row[name] for name in ("n", "validity", "a", "budget"))
        if v > 1:
            assert "between 0 and 1" in row["error"] and row["error"] == fine["error"] and row["value"] is None
            continue
        assert row["kappa_cued"] == pytest.approx(min(budget, v * (budget + n * a) - a))
        for name in (
            "kappa_cued",
            "kappa_uncued",
            "multiplier",
            "value",
            "value_equal",
            "value_proportional",
            "dropped",
        ):
            assert float(fine[name]) == pytest.approx(row[name], abs=1e-13)
        assert fine["certified"] and fine["value"] >= max(fine["value_equal"], fine["value_proportional"])


def test_failed_points_prices_and_infeasible_policies():
    rows = sa.sweep("k^a", {"x": 3, "y": 1}, price=0.5, params={"a": [0.5, 2]}, upper=[4, None])
    assert (rows[0]["kappa_x"], rows[0]["kappa_y"]) == pytest.approx((4, 1)) and rows[0]["value_equal"] is not None
    assert rows[1]["error"].startswith("AssumptionError")
    assert sa.sweep("sqrt(k)", [9, 1], 10, upper=6)[0]["value_proportional"] is None


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize("digits", [None, 25])
def test_a_file_cut_anywhere_resumes(tmp_path, suffix, digits):
    path = tmp_path / f"sweep.{suffix}"
    table = sa.sweep(**GRID, digits=digits, output=path)
    whole = path.read_bytes()
    for length in (0, 7, len(whole) // 3, len(whole) - 1, len(whole)):
        path.write_bytes(whole[:length])
        assert sa.sweep(**GRID, digits=digits, output=path) == table and path.read_bytes() == whole


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_other_files_are_refused_and_left_alone(tmp_path, suffix):
    path = tmp_path / f"sweep.{suffix}"
    sa.sweep(**GRID, output=path)
    for content, change in ((path.read_bytes(), {"upper": 50}), (path.read_bytes(), {"digits": 5}), (b"my notes", {})):
        path.write_bytes(content)
        with pytest.raises(sa.InputError, match="not from this sweep"):
            sa.sweep(**GRID | change, output=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_sweep_stored_in_format_1_is_read_and_not_redone(tmp_path, suffix, monkeypatch):
    path = shutil.copy(Path(__file__).parent / "stored" / f"sweep-v1.{suffix}", tmp_path)
    monkeypatch.delattr(sweeping, "precise_rows")
    assert [row["kappa_0"] for row in sa.sweep("log(1 + k)", [2, 1], [1, 4], digits=20, output=path)] == [1, Decimal(3)]


def test_workers_are_sent_the_proofs(monkeypatch):
    class Forgetful(ThreadPoolExecutor):
        def submit(self, *args):
            ledger_of.cache_clear()
            prove_family.cache_clear()
            monkeypatch.setattr(Prover, "_decide", None)
            monkeypatch.setattr("symalloc.reductions.assumptions.prover_for", None)
            return super().submit(*args)

    with Forgetful(1) as pool:
        assert all(row["certified"] for row in sa.sweep("sin(k)", [2, 1], [0.5, 1.5], digits=10, executor=pool))


def wait_for_rows(path, count):
    deadline = time.monotonic() + 120
    while not (path.exists() and path.read_bytes().count(b"\n") >= count):
        assert time.monotonic() < deadline
        time.sleep(0.01)


SLOW = {"u": "1/2 + erf(sqrt(k/2))/2", "p": range(1, 13), "budget": range(1, 81), "digits": 600}


@pytest.fixture(scope="module")
def serial():
    return sa.sweep(**SLOW)


def test_a_killed_command_resumes(tmp_path, serial):
    path = tmp_path / "sweep.jsonl"
    command = [sys.executable, "-m", "symalloc", "sweep", "example2", "-p", ",".join(map(str, SLOW["p"]))]
    command += ["--budget", "1:80:80", "--digits", "600", "--jobs", "2", "--output", str(path)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for_rows(path, 3)
        process.kill()
    assert path.read_bytes().count(b"\n") < 80
    subprocess.run(command, check=True, capture_output=True)
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    assert [Decimal(row["kappa_0"]) for row in rows] == [row["kappa_0"] for row in serial]


def test_a_dask_cluster_gives_the_same_digits_after_a_worker_is_killed(tmp_path, serial):
    path, killed_at = tmp_path / "sweep.csv", []
    options = {"host": "127.0.0.1", "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill():
            wait_for_rows(path, 4)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed_at.append(path.read_bytes().count(b"\n"))

        threading.Thread(target=kill, daemon=True).start()
        assert sa.sweep(**SLOW, executor=client, output=path) == serial
    assert killed_at[0] < 80
