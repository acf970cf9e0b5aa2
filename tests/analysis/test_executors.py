import os
import pickle
import random
import shutil
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from evaluation_helpers import assert_refused, noisy_circuit, run_smd, write_sycamore_folder
from rare_helpers import repetition

import smd
from smd.analysis.evaluation import pools
from smd.analysis.evaluation.cases import DeviceCase, _stored_shots
from smd.analysis.evaluation.results_file import read_results
from smd.data.devices import find_experiments
from smd.model.store import shipped_files

TESTS = str(Path(__file__).parents[1])
LOGGED = "cluster_helpers:Logged"
SWEEP = {f"d=3,r={rounds}": noisy_circuit(rounds) for rounds in (2, 3)}


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", TESTS)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Two worker processes on loopback, whose working folder is not the client's."""
    distributed = pytest.importorskip("distributed")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("workers"))
        cluster = distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=50,
        )
    with cluster, distributed.Client(cluster, set_as_default=False) as connected:
        yield connected


def counts(rows):
    return [row | {"seconds": None} for row in rows]


def logged(folder, **options):
    return [(LOGGED, {"log": str(folder), "label": "mine", **options})]


def builds(folder):
    return [line.split() for line in (folder / "builds").read_text().splitlines()]


class Erratic(Executor):
    """Threads that answer late and out of order, lose some jobs once, and copy what they get."""

    def __init__(self, threads, change=lambda order: order):
        self.threads, self.change = ThreadPoolExecutor(threads), change
        self.random, self.sizes, self.lost = random.Random(0), [], set()

    def submit(self, function, order):
        self.sizes.append(len(sent := pickle.dumps(self.change(order))))
        delay, job = self.random.random() / 100, (order.name, order.job.start)
        if is_lost := len(self.sizes) % 7 == 0 and job not in self.lost:
            self.lost.add(job)

        def run():
            outcome = function(pickle.loads(sent))
            time.sleep(delay)
            if is_lost:
                raise ConnectionError("lost")
            return outcome

        return self.threads.submit(run)

    def shutdown(self, *_, **__):
        self.threads.shutdown()


@pytest.mark.parametrize("limits", [{"max_shots": 30_000}, {"max_failures": 1500}])
def test_late_and_lost_jobs_change_no_count(limits, monkeypatch, tmp_path):
    expected = smd.evaluate(SWEEP, logged(tmp_path), **limits)
    (tmp_path / "builds").unlink()
    monkeypatch.setattr(pools.Pool, "job_seconds", 0.01)
    monkeypatch.setattr(pools, "_JOBS_A_SECOND", 1e9)
    with Erratic(3) as executor:
        rows = smd.evaluate(SWEEP, logged(tmp_path), executor=executor, **limits)
    assert counts(rows) == counts(expected)
    made = list(map(tuple, builds(tmp_path)))
    assert len(set(made)) == len(made) > 2
    # Most jobs go without the circuit.
    assert len(executor.sizes) > 20 and sorted(executor.sizes)[10] < len(str(noisy_circuit(2)))


def test_a_cluster_needs_no_files_and_builds_once(client, tmp_path):
    Path("flip.txt").write_text("3")
    shutil.copy(shipped_files()["general_fast"][0], "net.safetensors")
    decoders = [
        *logged(tmp_path, checkpoint="flip.txt"),
        ("neural", {"checkpoint": "net.safetensors"}),
    ]
    assert not any(client.run(os.path.exists, "flip.txt").values())
    rows = smd.evaluate(noisy_circuit(), decoders, max_shots=9000, executor=client.get_executor())
    workers = [pid for pid, *_ in builds(tmp_path)]
    assert not any(os.path.exists(copy) for *_, copy in builds(tmp_path))
    assert len(set(workers)) == len(workers) and str(os.getpid()) not in workers
    assert counts(rows) == counts(smd.evaluate(noisy_circuit(), decoders, max_shots=9000))
    assert rows[0]["ratio"] > 1.5 and rows[1]["checkpoint"] == "net.safetensors"


def test_splitting_and_device_shots_on_a_cluster(client, capsys):
    options = {"method": "splitting", "reference": "matching"}
    here, there = (
        smd.evaluate(repetition(5, 0.01), "matching", executor=executor, **options)
        for executor in (None, client.get_executor())
    )
    assert counts(here) == counts(there)
    write_sycamore_folder(Path("device"))
    words = ["evaluate", "--decoder", "matching", "--data", "device", "--csv"]
    assert run_smd(capsys, *words, "a.csv", "--dask", client.scheduler.address)[0] == 0
    assert run_smd(capsys, *words, "b.csv")[0] == 0
    first, second = ([replace(one, seconds=0) for one in read_results(f"{n}.csv")] for n in "ab")
    assert first == second and len(first) == 3


def test_a_carried_device_case_needs_no_folder():
    folder, events, _ = write_sycamore_folder(Path("device"))
    case = DeviceCase(find_experiments(folder)[0], splits=("even",))
    dem, sent = case.dem(), pickle.dumps(case.carried())
    shutil.rmtree(folder)
    _stored_shots.cache_clear()
    carried = pickle.loads(sent)
    assert carried.dem() == dem and len(carried.shots(0, 999)[0]) == len(events) // 2


def test_a_killed_client_goes_on_from_the_csv(client, capsys):
    flags = "evaluate --decoder matching --reference matching --distance 3 --p 0.01 --csv"
    words = [*flags.split(), "a.csv", "--dask", client.scheduler.address, "--max_shots"]
    with subprocess.Popen([sys.executable, "-m", "smd", *words, "1e12"]) as process:
        while process.poll() is None and not os.path.exists("a.csv"):
            time.sleep(0.02)
        process.kill()
    shots = read_results("a.csv")[0].shots + 5000
    assert run_smd(capsys, *words, shots)[0] == 0
    assert run_smd(capsys, *flags.split(), "b.csv", "--max_shots", shots)[0] == 0
    (resumed,), (whole,) = read_results("a.csv"), read_results("b.csv")
    assert (resumed.shots, resumed.failures) == (shots, whole.failures)


@pytest.mark.parametrize("kind", ["dask", "processes"])
def test_a_killed_worker_changes_no_count(kind, request, tmp_path):
    where = {"workers": 2}
    if kind == "dask":
        where = {"executor": request.getfixturevalue("client").get_executor()}
    options = {"max_shots": 50_000, "reference": "mine"}
    rows = smd.evaluate(noisy_circuit(), logged(tmp_path, dies_after=5000), **where, **options)
    assert (tmp_path / "killed").exists()
    assert counts(rows) == counts(smd.evaluate(noisy_circuit(), logged(tmp_path), **options))


def test_submitit(tmp_path):
    submitit = pytest.importorskip("submitit")
    executor = submitit.AutoExecutor(tmp_path / "jobs", cluster="local")
    there, here = (
        smd.evaluate(noisy_circuit(), "matching", max_shots=40, executor=one)
        for one in (executor, None)
    )
    assert counts(there) == counts(here) and list(tmp_path.glob("jobs/*_result.pkl"))


def test_faults_on_workers_are_named(client):
    Path("bad.safetensors").write_text("no weights")
    decoders = [("neural", {"checkpoint": "bad.safetensors", "label": "mine"})]
    with pytest.raises(ValueError, match=r"mine on circuit: bad\.safetensors is damaged"):
        smd.evaluate(noisy_circuit(), decoders, executor=client.get_executor())
    with pytest.raises(TypeError, match="get_executor"):
        smd.evaluate(noisy_circuit(), "matching", executor=client)

    def of_another_release(order):
        return replace(order, kit=replace(order.kit, smd_hash="other"))

    with Erratic(1, of_another_release) as executor, pytest.raises(ValueError, match="one release"):
        smd.evaluate(noisy_circuit(), "matching", executor=executor)


def test_an_executor_that_loses_every_job():
    class Losing(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(ModuleNotFoundError("No module named 'smd'"))
            return future

    with pytest.raises(OSError, match=r"No module named 'smd'.*Every worker needs smd"):
        smd.evaluate(noisy_circuit(), "matching", executor=Losing())


@pytest.mark.parametrize(("cause", "address"), [("is empty", " "), ("No Dask", "nonsense://")])
def test_a_wrong_address(capsys, cause, address):
    pytest.importorskip("distributed")
    flags = "evaluate --decoder matching --distance 3 --p 0.01 --dask"
    assert_refused(capsys, cause, *flags.split(), address)
