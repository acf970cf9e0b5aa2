"""The compiled engine beside the two torch paths, on the networks that have a Mamba scan."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scoring import in_turns

import smd


def one_by_one(decoder: smd.Decoder, events: np.ndarray) -> object:
    return [decoder.decode(shot) for shot in events]


def main() -> None:
    print("| checkpoint | µs a shot | alone ÷ in a batch | torch, fused kernels | plain torch |")
    for name, noise, size, rounds, p, shots in (
        ("paper_depolarizing_d5", "depolarizing", 5, 1, 0.1, 20_000),
        ("paper_uniform_d3_Z", "uniform", 3, 3, 0.003, 20_000),
        ("paper_si1000_d3_Z", "si1000", 3, 120, 0.0015, 1_000),
        ("general_mamba", "si1000", 5, 25, 0.002, 1_000),
    ):
        circuit = smd.memory_circuit(distance=size, rounds=rounds, noise=noise, p=p)
        dem = circuit.detector_error_model(approximate_disjoint_errors=True)
        events = circuit.compile_detector_sampler(seed=0).sample(shots)
        make = partial(smd.make_decoder, "neural", dem, checkpoint=name)
        works: dict[str, Callable] = {
            "compiled": make().decode_batch,
            "alone": partial(one_by_one, make()),
            **{backend: make(backend=backend).decode_batch for backend in ("cpu", "torch")},
        }
        ours, *others = in_turns(works, dict.fromkeys(works, events))[1].values()
        print(f"| `{name}` | {ours:.0f} |", *(f"{one / ours:.1f} |" for one in others))


if __name__ == "__main__":
    main()
