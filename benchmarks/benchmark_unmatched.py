"""The cascade beside Tesseract and the peers, on circuits that cannot be matched.

    python benchmarks/benchmark_unmatched.py FOLDER [WORD ...]

FOLDER holds the circuits of tesseract_decoder. WORDs pick the rows whose names hold them.
"""

import sys
import time
from pathlib import Path

import numpy as np
import stim
from measure_general import failed, ratio, sample

import smd

# Shots at p=0.001 and 0.002, and how many of them the peer gets.
CIRCUITS = {
    "color/superdense_d5": ("chromobius", (200_000, 200_000), (40_000, 40_000)),
    "color/superdense_d7": ("chromobius", (100_000, 100_000), (20_000, 20_000)),
    "color/superdense_d9": ("chromobius", (20_000, 20_000), (3_000, 3_000)),
    "transversal_cx/d5": ("relay_bp", (200_000, 1_000), (40_000, 300)),
    "transversal_cx/d7": ("relay_bp", (50_000, 100), (25_000, 50)),
    "bicycle/n72_k12_d6": ("relay_bp", (15_000, 500), (2_000, 200)),
    "bicycle/n144_k12_d12": ("relay_bp", (1_000, 30), (100, 10)),
}


def timed(decoder: smd.Decoder, shots: np.ndarray) -> tuple[smd.Decoded, float]:
    """The answers, and the CPU milliseconds of a shot."""
    decoder.decode_detailed(shots[:1], bit_packed_shots=True)  # Tables are built at first use.
    start = time.process_time()
    decoded = decoder.decode_detailed(shots, bit_packed_shots=True)
    return decoded, 1e3 * (time.process_time() - start) / len(shots)


def row(path: Path, name: str, count: int, peer: str, peer_count: int) -> list[str]:
    circuit = stim.Circuit.from_file(path)
    # On the transversal circuits, the shots of the file's name helped to set the cascade's doubt.
    seed = f"{name} fresh" if name.startswith("transversal") else path.name
    dem, (shots, flips) = circuit.detector_error_model(), sample(seed, circuit, count)
    searched, slow = timed(smd.make_decoder("tesseract", dem), shots)
    ours, quick = timed(cascade := smd.make_decoder("cascade", dem), shots)
    first, quickest = timed(smd.make_decoder("cascade", dem, doubt=0), shots)
    theirs, peers = timed(smd.make_decoder(peer, dem), shots[:peer_count])
    reference, failures = failed(searched, flips), failed(ours, flips)
    part = f" of {peer_count}, to our {failures[:peer_count].sum()}" * (peer_count < count)
    return [
        name,
        f"{count:,}",
        f"{reference.sum():,}; {slow:.2f}",
        f"{failures.sum():,}; {slow / quick:.1f}×",
        ratio(failures, reference) if reference.sum() >= 10 else "",
        f"{(ours.predictions != searched.predictions).any(axis=1).sum()}",
        f"{failed(first, flips).sum():,}; {slow / quickest:.1f}×",
        f"{peer} {failed(theirs, flips[:peer_count]).sum():,}{part}; {slow / peers:.2g}×",
        calibration(cascade, shots[: count // 2], flips[: count // 2])
        if failures.sum() >= 10
        else "",
    ]


def calibration(decoder: smd.Decoder, shots: np.ndarray, flips: np.ndarray) -> str:
    chances = decoder.predict_proba(shots, bit_packed_shots=True)
    return f"{np.minimum(chances, 1 - chances).sum():.0f}, {((chances > 0.5) != flips).sum()}"


def main(folder: Path, words: list[str]) -> None:
    print("| | shots | tesseract | cascade | ÷ | differ | doubt=0 | peer | expected, wrong |")
    for stem, (peer, *counts) in CIRCUITS.items():
        for p, (count, peer_count) in zip((0.001, 0.002), counts, strict=True):
            name = f"{stem}_X_p{p}"
            if any(word in name for word in words or [""]):
                cells = row(folder / f"{name}.stim", name, count, peer, peer_count)
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
