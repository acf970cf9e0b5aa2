"""Compare an ensemble with each of its members, on the same shots.

python scripts/evaluate_ensemble.py --checkpoint runs/*/best.safetensors --data sycamore
"""

import argparse
import sys

from smd.cli.main import main


def evaluate_arguments(argv: list[str]) -> list[str]:
    parser = argparse.ArgumentParser(
        description="Compare an ensemble with each of its members.",
        epilog="Every other flag goes to `smd evaluate`.",
        allow_abbrev=False,
    )
    parser.add_argument("--checkpoint", nargs="+", action="extend", required=True, metavar="FILE")
    known, others = parser.parse_known_args(argv)
    members = [f"checkpoint={path}" for path in known.checkpoint]
    decoders = ["neural", "label=ensemble", *members]
    for number, member in enumerate(members, start=1):
        decoders += ["neural", f"label=member {number}", member]
    return ["evaluate", "--decoder", *decoders, *others]


if __name__ == "__main__":
    sys.exit(main(evaluate_arguments(sys.argv[1:])))
