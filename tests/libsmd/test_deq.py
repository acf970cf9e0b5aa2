"""libsmd as a plug-in of a real deq server on loopback, beside deq's own Relay-BP."""

import contextlib
import json
import socket
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import smd
from smd.graph.problem import Problem

grpc = pytest.importorskip("grpc")
pytest.importorskip("deq_runtime", reason="deq has wheels for only some machines")
SERVICE = "/deq.decoder.blackbox_decoder.BlackBoxDecoder/"


def number(value):
    """The few messages are written by hand, as deq's stubs come with a large package."""
    more = value >> 7
    return bytes([value & 127 | 128 * bool(more)]) + (number(more) if more else b"")


def field(tag, body):
    return number(tag << 3 | 2) + number(len(body)) + body


def numbers_in(packed):
    values, shift = [0], 0
    for byte in packed:
        values[-1] |= (byte & 127) << shift
        shift = shift + 7 if byte & 128 else 0
        values += [0] * (not shift)
    return values[:-1]


@contextlib.contextmanager
def server(decoder, config):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    words = (
        "server",
        "--addr",
        address,
        "--decoder",
        decoder,
        "--decoder-config",
        json.dumps(config),
    )
    command = [sys.executable, "-c", f"import deq_runtime; deq_runtime.cli_run(*{words!r})"]
    options = [("grpc.enable_http_proxy", 0), ("grpc.initial_reconnect_backoff_ms", 100)]
    with subprocess.Popen(command) as process, grpc.insecure_channel(address, options) as channel:
        try:
            grpc.channel_ready_future(channel).result(timeout=60)
            yield lambda method, body: channel.unary_unary(SERVICE + method)(body, timeout=60)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def bicycle():
    dem = smd.memory_circuit(code="bicycle", qubits=72, rounds=2, p=0.003).detector_error_model()
    shots, flips, _ = dem.compile_sampler(seed=0).sample(300)
    problem = Problem.from_dem(dem)
    graph = b"\x08" + number(dem.num_detectors)
    for fired, chance in zip(problem.detectors.tolil().rows, problem.probabilities, strict=True):
        edge = field(1, b"".join(map(number, fired))) + b"\x11" + np.float64(chance).tobytes()
        graph += field(2, edge)
    return SimpleNamespace(dem=dem, shots=shots, flips=flips, problem=problem, graph=graph)


def corrections(bicycle, decoder, config):
    errors = np.zeros((len(bicycle.shots), len(bicycle.problem.costs)), np.uint8)
    with server(decoder, {"parallel": 1} | config) as call:
        loaded = call("LoadHypergraph", bicycle.graph)
        for shot, row in zip(bicycle.shots, errors, strict=True):
            bits = b"\x08" + number(len(shot)) + field(2, np.packbits(shot).tobytes())
            row[numbers_in(call("DecodeLoaded", loaded + field(2, bits)))[2:]] = 1
    return errors


def test_deq_loads_the_plugin_and_it_beats_deqs_relay_bp(bicycle):
    config = {"library": str(smd.library_path()), "decoder_config": {"draws": 16}}
    ours = corrections(bicycle, "black-box-dyn-lib", config)
    assert np.array_equal(ours @ bicycle.problem.detectors % 2, bicycle.shots)
    theirs = corrections(bicycle, "black-box-relay-bp", {"num_sets": 2, "seed": 0})
    own, peers = (one @ bicycle.problem.observables % 2 for one in (ours, theirs))
    best = smd.make_decoder("osd", bicycle.dem).decode_batch(bicycle.shots)
    wrong = [(one != bicycle.flips).any(axis=1).sum() for one in (own, peers, best)]
    assert wrong[0] < wrong[1]
    assert wrong[0] <= 1.2 * wrong[2] + 2
