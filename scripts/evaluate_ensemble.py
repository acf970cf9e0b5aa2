"""Compare an ensemble with each of its members, on the same shots.

python scripts/evaluate_ensemble.py --checkpoint runs/*/best.safetensors --data sycamore

For models of your own, add --model module.Class.
"""

import argparse
import sys

from smd.cli.main import main
from smd.model.store import load_checkpoints


def evaluate_arguments(argv: list[str]) -> list[str]:
    parser = argparse.ArgumentParser(
        description="Compare an ensemble with each of its members.",
        epilog="Every other flag goes to `smd evaluate`.",
        allow_abbrev=False,
    )
    parser.add_argument("--checkpoint", nargs="+", action="extend", required=True, metavar="FILE")
    parser.add_argument("--model", metavar="CLASS", help="of the members that are your own models")
    known, others = parser.parse_known_args(argv)

    def decoder(label: str, names: list[str]) -> list[str]:
        is_own = known.model and any(load_checkpoints(name)[0].custom for name in names)
        options = [f"checkpoint={name}" for name in names] + [f"model={known.model}"] * bool(is_own)
        return ["neural", f"label={label}", *options]

    decoders = decoder("ensemble", known.checkpoint)
    for number, name in enumerate(known.checkpoint, start=1):
        decoders += decoder(f"member {number}", [name])
    return ["evaluate", "--decoder", *decoders, *others]


if __name__ == "__main__":
    sys.exit(main(evaluate_arguments(sys.argv[1:])))
