"""An evaluation on a Dask cluster on loopback.

    python benchmarks/benchmark_cluster.py workers   # two workers against one, on two idle cores
    python benchmarks/benchmark_cluster.py client    # the client's own work, for 500 workers

`client` stands in for many machines with the threads of one process, whose decoder sleeps.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import stim
from distributed import Client, LocalCluster

import smd

SECONDS_A_SHOT = 0.01


@contextmanager
def cluster(workers: int, threads: int) -> Iterator[Client]:
    """The scheduler is in this process, as with dask-jobqueue, so it counts as the client."""
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as local,
        Client(local) as client,
    ):
        client.run(lambda: smd.__version__)  # Imports are not timed.
        yield client


def workers(arguments: argparse.Namespace) -> None:
    circuit = smd.memory_circuit(distance=7, rounds=7, p=0.003)
    with cluster(2, 1) as client:
        names, seconds, failures = list(client.nthreads()), [], []
        for count in 1, 2:
            executor, start = client.get_executor(workers=names[:count]), time.perf_counter()
            (row,) = smd.evaluate(
                circuit,
                "correlated",
                reference="correlated",
                max_shots=arguments.shots,
                executor=executor,
            )
            seconds.append(time.perf_counter() - start)
            failures.append(row["failures"])
            print(f"{count} of 2 workers: {failures[-1]:,} failures in {seconds[-1]:.1f} s")
    assert failures[0] == failures[1]
    print(f"Two workers are {seconds[0] / seconds[1]:.2f} times as fast as one.")


class Sleeper:
    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        self._observables = dem.num_observables

    def decode_batch(self, shots: np.ndarray) -> np.ndarray:
        time.sleep(len(shots) * SECONDS_A_SHOT)
        return np.zeros((len(shots), self._observables), np.uint8)


def client(arguments: argparse.Namespace) -> None:
    smd.register_decoder("sleeper", Sleeper)
    circuit, work = smd.memory_circuit(distance=3, rounds=3, p=0.003), 500 * arguments.seconds
    with cluster(1, 500) as connected, tempfile.TemporaryDirectory() as folder:
        wall, own = time.perf_counter(), time.process_time()
        smd.evaluate(
            circuit,
            "sleeper",
            reference="sleeper",
            max_shots=round(work / SECONDS_A_SHOT),
            executor=connected.get_executor(),
            csv=Path(folder, "results.csv"),
        )
        wall, own = time.perf_counter() - wall, time.process_time() - own
    print(
        f"{work:,.0f} s of work took {wall:.0f} s: {work / wall:.0f} of 500 were busy on average."
    )
    print(f"The client used {own:.1f} CPU s, so one core could feed {work / own:,.0f} workers.")


def main() -> None:
    parts = {part.__name__: part for part in (workers, client)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--shots", type=int, default=600_000, help="of workers")
    parser.add_argument("--seconds", type=float, default=100, help="of client, for each worker")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
