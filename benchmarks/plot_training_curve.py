"""Logical errors against core hours of training, for checkpoints of SI1000 noise at d=5.

python benchmarks/plot_training_curve.py curve.png runs/NAME/step_*.safetensors
"""

import argparse

from matplotlib.figure import Figure

import smd
from smd.analysis.report.panels import use_log_scale
from smd.model.store import load_checkpoints

PAPERS_RATIO = 0.51  # a round, in its Table 6
PEERS = {"matching": "matching", "correlated": "correlated matching"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture")
    parser.add_argument("checkpoints", nargs="+")
    parser.add_argument("--shots", type=int, default=15_000)
    flags = parser.parse_args()
    hours = {name: load_checkpoints(name)[0].provenance.core_hours for name in flags.checkpoints}
    labels = {name: f"{hours[name]:.3f} hours" for name in sorted(hours, key=hours.__getitem__)}
    decoders = [("neural", {"checkpoint": name, "label": labels[name]}) for name in labels]
    circuit = smd.memory_circuit(distance=5, rounds=120, p=0.0015)
    records = smd.evaluate(circuit, decoders, max_shots=flags.shots, seed=3)
    found = {record["decoder"]: record for record in records}
    for label, record in found.items():
        print(f"{label:14}{record['failures']:6,} in {flags.shots:,}")

    figure = Figure(figsize=(6.8, 4), layout="constrained")
    axes, base = figure.add_subplot(), found["matching"]["error_per_shot"]
    points = [(hours[name], found[labels[name]]) for name in labels]
    axes.plot(*zip(*((x, one["error_per_shot"] / base) for x, one in points), strict=True), "o-")
    for x, one in points:
        axes.vlines(x, one["error_low"] / base, one["error_high"] / base)
    levels = {text: found[label]["error_per_shot"] / base for label, text in PEERS.items()}
    levels["the paper, a round"] = PAPERS_RATIO
    for index, (text, level) in enumerate(levels.items(), start=1):
        axes.axhline(level, color=f"C{index}", linestyle="--", linewidth=1, label=text)
    axes.set(xlabel="core hours", ylabel="logical errors ÷ matching's")
    axes.set_title("The paper's architecture: SI1000, d=5, p=0.0015, 120 rounds", fontsize=10)
    use_log_scale(axes, "y")
    axes.legend(frameon=False)
    figure.savefig(flags.picture, dpi=130)


if __name__ == "__main__":
    main()
