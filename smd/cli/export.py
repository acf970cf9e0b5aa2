"""smd export: write a trained model as ONNX, or as a torch.export program."""

import argparse
from collections.abc import Sequence


def run(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="smd export", description=__doc__)
    parser.add_argument(
        "--checkpoint",
        nargs="+",
        required=True,
        metavar="FILE",
        help="a path or a shipped name; several make an ensemble",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="ends in .onnx or .pt2")
    parser.add_argument(
        "--model", nargs="+", metavar="MODULE.CLASS", help="the class of a model of your own"
    )
    flags = parser.parse_args(argv)
    from smd.nn.export import export

    names = export(flags.checkpoint, flags.out, flags.model)
    print(f"Wrote {flags.out}, from {' and '.join(names)} to logits")
