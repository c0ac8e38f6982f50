import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import bayes21
from bayes21 import Bayes21Error, parallel
from bayes21.parallel import open_executor, run_tasks
from tests.analysis.test_joint import FIXED, bands
from tests.results import toy_cube
from tests.toy_skies import STEP_K, observed, power_laws


def test_every_kind_of_executor_gives_the_same_results_with_one_blas_thread():
    def task(seed):
        matrix = np.random.default_rng(seed).normal(size=(20, 20))
        return np.linalg.svdvals(matrix).sum(), {pool["num_threads"] for pool in threadpool_info()}

    expected = [(task(seed)[0], {1}) for seed in range(23)]
    assert run_tasks(task, range(23)) == expected
    assert run_tasks(task, range(23), jobs=1) == expected
    assert run_tasks(task, range(23), jobs=2) == expected
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            assert run_tasks(task, range(23), executor=pool) == expected
    assert run_tasks(task, [], jobs=2) == []


def test_the_default_starts_workers_only_for_work_that_repays_them(monkeypatch):
    def process(seconds):
        time.sleep(seconds)
        return os.getpid()

    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    assert set(run_tasks(process, [0] * 50)) == {os.getpid()}
    monkeypatch.setattr(parallel, "_STARTUP_S", 0.05)
    processes = run_tasks(process, [0.02] * 20)
    assert processes[0] == os.getpid() != processes[-1]

    lock = threading.Lock()
    assert set(run_tasks(lambda seconds: lock and process(seconds), [0.02] * 10)) == {os.getpid()}
    with pytest.raises(Bayes21Error, match="jobs=1"):
        run_tasks(lambda item: lock, range(2), jobs=2)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from bayes21.parallel import run_tasks\n"
        "offset = 10\n"
        "print(run_tasks(lambda x: x + offset, range(3), jobs=2))\n"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(bayes21.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, timeout=120, env=environment
    )
    assert (done.stdout, done.stderr) == ("[10, 11, 12]\n", "")


def test_a_tasks_error_and_a_dead_worker_reach_the_caller():
    def refuse(item):
        raise Bayes21Error(f"no {item}")

    with open_executor(jobs=2) as pool:
        with pytest.raises(Bayes21Error, match="no 7"):
            run_tasks(refuse, [7], executor=pool)
        with pytest.raises(Bayes21Error, match="worker process died"):
            run_tasks(os._exit, [1], executor=pool)


def test_an_error_ends_the_pending_tasks_quietly(capfd):
    def refuse_the_first(item):
        if item == 0:
            raise Bayes21Error("no")
        time.sleep(600)

    with pytest.raises(Bayes21Error, match="no"):
        run_tasks(refuse_the_first, range(50), jobs=2)
    assert capfd.readouterr().err == ""


_STALLS_IN_A_WORKER = """
import multiprocessing, os, pathlib, time

def step(freq_mhz, alpha):
    if multiprocessing.parent_process():
        pathlib.Path(f"{os.getpid()}.pid").touch()
        time.sleep(60)
    return alpha * 0.02 * (freq_mhz < 150)
"""


def test_sigterm_to_a_command_ends_its_workers_too(tmp_path):
    bayes21.io.write(toy_cube(), tmp_path / "cube.npz")
    (tmp_path / "stalls.py").write_text(_STALLS_IN_A_WORKER)
    line = "calibrate cube.npz --signal stalls:step --prior alpha=0:2 --jobs 2"
    words = [sys.executable, "-m", "bayes21", *line.split()]
    checkout = os.environ | {"PYTHONPATH": str(Path(bayes21.__file__).parents[1])}
    with subprocess.Popen(words, cwd=tmp_path, env=checkout, stderr=subprocess.PIPE) as process:
        while process.poll() is None and len(list(tmp_path.glob("*.pid"))) < 2:
            time.sleep(0.05)
        process.terminate()
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    workers = [int(path.stem) for path in tmp_path.glob("*.pid")]
    assert len(workers) == 2
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


def test_conflicting_or_impossible_settings_are_refused():
    with pytest.raises(Bayes21Error, match="1 or more"):
        run_tasks(abs, [1], jobs=0)
    with pytest.raises(Bayes21Error, match="jobs=N"):
        run_tasks(abs, [1], executor=4)
    with ThreadPoolExecutor(1) as pool, pytest.raises(Bayes21Error, match="not both"):
        run_tasks(abs, [1], executor=pool, jobs=2)


def test_a_cluster_calibrates_a_lambda_as_this_process_does(cluster):
    rng = np.random.default_rng(0)
    cube = observed(power_laws(rng, 40), rng)
    arguments = (cube, lambda freq_mhz, height: height * np.interp(freq_mhz, cube.freq_mhz, STEP_K))
    options = {"priors": {"height": (0, 5)}, "trials": 10, "seed": 1, "ess": 100, "modes": 3}
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        remote = bayes21.calibrate(*arguments, executor=executor, **options)
    local = bayes21.calibrate(*arguments, jobs=1, **options)
    np.testing.assert_array_equal(remote.ranks, local.ranks)
    np.testing.assert_array_equal(remote.means, local.means)


def test_a_cluster_sweeps_a_joint_fit_as_this_process_does(cluster):
    options = {"priors": FIXED, "seed": 1, "ess": 100, "modes": [3, 4]}
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        remote = bayes21.sweep(bands(), "gaussian", executor=executor, **options)
    local = bayes21.sweep(bands(), "gaussian", jobs=1, **options)
    for there, here in zip(remote.rows, local.rows, strict=True):
        assert there.parameters["depth"] == pytest.approx(here.parameters["depth"], rel=1e-6)


def test_a_users_own_files_travel_to_a_cluster_and_a_package_is_asked_for(
    cluster, tmp_path, monkeypatch
):
    (tmp_path / "own_helper.py").write_text("def double(x): return 2 * x")
    (tmp_path / "own_model.py").write_text("from own_helper import double\nf = lambda x: double(x)")
    (tmp_path / "own_package").mkdir()
    (tmp_path / "own_package/__init__.py").write_text("def f(x): return x")
    monkeypatch.syspath_prepend(tmp_path)
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        assert run_tasks(import_module("own_model").f, range(3), executor=executor) == [0, 2, 4]
        with pytest.raises(Bayes21Error, match="cannot import the module 'own_package'"):
            run_tasks(import_module("own_package").f, range(3), executor=executor)


def test_a_cluster_makes_the_calls_of_a_slow_model(cluster):
    here = os.getpid()

    def step(freq_mhz, alpha):
        assert os.getpid() != here
        return alpha * 0.02 * (freq_mhz < 150)

    options = {"priors": {"alpha": (0, 2)}, "max_calls": 40, "seed": 1, "systematics": "none"}
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        spread = bayes21.fit(toy_cube(), step, executor=executor, **options)
    alone = bayes21.fit(toy_cube(), lambda f, alpha: alpha * 0.02 * (f < 150), **options)
    np.testing.assert_array_equal(spread.samples, alone.samples)


def test_the_result_is_whole_when_a_clusters_worker_is_killed(cluster, tmp_path):
    victim = tmp_path / "victim"

    def square(item):
        if item == 15 and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.01)
        return item**2, os.getpid()

    with open_executor(scheduler=cluster.scheduler_address) as executor:
        squares, processes = zip(*run_tasks(square, range(40), executor=executor), strict=True)
    assert list(squares) == [item**2 for item in range(40)]
    assert processes[15] != int(victim.read_text()) != os.getpid()


def test_a_scheduler_that_has_closed_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as closed:
        address = closed.scheduler_address
    monkeypatch.setattr(parallel, "_CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(Bayes21Error, match="No Dask scheduler"), open_executor(scheduler=address):
        pass
    with pytest.raises(Bayes21Error, match="not both"), open_executor(2, address):
        pass
