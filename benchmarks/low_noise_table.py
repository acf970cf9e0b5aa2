"""Logical error rates at p=0.001 from d=5 to 17, by splitting.

    python benchmarks/low_noise_table.py runs.jsonl --plot low-noise.png
    python benchmarks/low_noise_table.py runs.jsonl --decoder cascade --distance 11 13 --refresh

Each of our decoders is scored beside correlated matching on the same failing sets, which narrows
their ratio. The file has a line for each run, and the script goes on from those that it holds.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes

import smd
from smd.analysis.rare.estimates import paired_runs
from smd.analysis.report.panels import SETTINGS, panel_figure, styles_for, use_log_scale
from smd.analysis.report.rate_plots import Point, draw_points
from smd.analysis.statistics.runs import Runs
from smd.data.files import atomic_path
from smd.data.model_files import dem_of

P = 0.001
FEWEST_RUNS = 5
REFERENCE = "correlated"
DECODERS: dict[str, tuple[str, dict[str, Any]]] = {
    "matching": ("matching", {}),
    REFERENCE: (REFERENCE, {"resplit": True}),  # the better decomposition of these memories
    "general_fast": ("neural", {"checkpoint": "general_fast", "threads": 1}),
    "general": ("neural", {"checkpoint": "general", "threads": 1}),
    "cascade": ("cascade", {"threads": 1}),
}
Line = dict[str, Any]


def runs_of(lines: list[Line], distance: int, name: str, *, made_for: str | None = None) -> Runs:
    rates = [
        line["rates"][name]
        for line in lines
        if line["distance"] == distance and name in line["rates"]
        if made_for in (None, line["decoder"])
    ]
    return Runs(tuple(rates), (1,) * len(rates))


def is_shown(runs: Runs) -> bool:
    return runs.has_estimate and len(runs) >= FEWEST_RUNS


def ratio_of(lines: list[Line], distance: int, name: str) -> tuple[float, float, float] | None:
    own, paired = (runs_of(lines, distance, one, made_for=name) for one in (name, REFERENCE))
    reference = paired or runs_of(lines, distance, REFERENCE)
    if not (is_shown(own) and is_shown(reference)):
        return None
    return own.ratio_to(reference, paired=bool(paired))


def measure(lines: list[Line], distance: int, name: str, arguments: argparse.Namespace) -> None:
    def made() -> list[Line]:
        return [line for line in lines if (line["distance"], line["decoder"]) == (distance, name)]

    def is_done() -> bool:
        if sum(line["seconds"] for line in made()) >= arguments.seconds:
            return True
        runs = runs_of(lines, distance, name, made_for=name)
        return runs.is_final(arguments.relative_error)

    if is_done():
        return
    dem = dem_of(smd.memory_circuit(distance=distance, rounds=distance, p=P))
    # Plain matching fails so much more often that it would crowd the reference out.
    names = [name] if name == "matching" else [REFERENCE, name]
    decoders = {one: smd.make_decoder(DECODERS[one][0], dem, **DECODERS[one][1]) for one in names}
    start = time.process_time()
    seed = list(DECODERS).index(name)
    for run in paired_runs(dem, decoders, seed=seed, first_run=len(made())):
        lines.append(
            {
                "distance": distance,
                "decoder": name,
                "rates": {one: run[one].rate for one in (names[0], name)},
                "fewest_faults": run[name].fewest_faults,
                "seconds": time.process_time() - start,
            }
        )
        start = time.process_time()
        with atomic_path(arguments.file) as scratch:
            scratch.write_text("".join(json.dumps(line) + "\n" for line in lines))
        if is_done():
            return


def cells(lines: list[Line], distance: int, name: str) -> dict[str, str]:
    runs, ratio = runs_of(lines, distance, name), ratio_of(lines, distance, name)
    made = [line for line in lines if (line["distance"], line["decoder"]) == (distance, name)]
    sizes = [line["fewest_faults"] for line in made if line["fewest_faults"] is not None]
    return {
        "rate": f"{runs.rate:.1e} ±{runs.relative_error:.0%}" if is_shown(runs) else "",
        f"ratio to {REFERENCE}": "{:.2f} [{:.2f}, {:.2f}]".format(*ratio) if ratio else "",
        "fewest faults": str(min(sizes, default="")),
        "runs, CPU seconds": f"{len(made)}, {sum(line['seconds'] for line in made):.0f}",
    }


def show(lines: list[Line], plot: Path | None) -> None:
    distances = sorted({line["distance"] for line in lines})
    names = [name for name in DECODERS if any(line["decoder"] == name for line in lines)]
    table = {d: [cells(lines, d, name) for name in names] for d in distances}
    for title in table[distances[0]][0]:
        print(f"\n{title}\n\n| d | {' | '.join(names)} |\n|---{'|---' * len(names)}|")
        for distance, row in table.items():
            print(f"| {distance} | {' | '.join(cell[title] for cell in row)} |")

    def draw(axes: Axes, is_ratio: bool) -> None:
        for name, style in styles_for(names).items():
            points = []
            for d in distances:
                runs, ratio = runs_of(lines, d, name), ratio_of(lines, d, name)
                if not is_ratio and is_shown(runs):
                    points.append(Point(d, runs.rate, runs.interval, False))
                elif ratio:
                    points.append(Point(d, ratio[0], ratio[1:], False))
            draw_points(axes, points, style)
        unit = "ratio to correlated matching" if is_ratio else "logical error per shot of d rounds"
        axes.set(xlabel="distance", ylabel=unit, xticks=distances)
        use_log_scale(axes, "y")

    if plot:
        with matplotlib.rc_context(SETTINGS):
            panels = {f"SI1000, p={P}: estimates by splitting": False, "The same, as ratios": True}
            figure = panel_figure(panels, draw)
            assert figure is not None
            figure.savefig(plot, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--decoder", nargs="*", choices=DECODERS, default=list(DECODERS))
    parser.add_argument("--distance", nargs="+", type=int, default=range(5, 18, 2))
    parser.add_argument("--relative_error", type=float, default=0.2, help="of each rate")
    parser.add_argument("--seconds", type=float, default=300, help="of CPU, at most, for each rate")
    parser.add_argument("--refresh", action="store_true", help="drop the chosen rates' runs first")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    text = arguments.file.read_text() if arguments.file.exists() else ""
    lines = list(map(json.loads, text.splitlines()))
    chosen = [(distance, name) for distance in arguments.distance for name in arguments.decoder]
    if arguments.refresh:
        lines = [line for line in lines if (line["distance"], line["decoder"]) not in chosen]
    for distance, name in chosen:
        measure(lines, distance, name, arguments)
    if lines:
        show(lines, arguments.plot)


if __name__ == "__main__":
    main()
