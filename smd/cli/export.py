"""smd export: write a trained model as ONNX, or as a torch.export program."""

import argparse
from collections.abc import Sequence

from smd.data.files import refuse_to_overwrite
from smd.data.model_files import read_circuit
from smd.decoders.registry import make_decoder
from smd.fitting.start import starting_model


def run(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="smd export", description=__doc__)
    parser.add_argument(
        "--checkpoint",
        nargs="+",
        required=True,
        metavar="FILE",
        help="a path or a shipped name; several make an ensemble",
    )
    parser.add_argument(
        "--circuit",
        metavar="FILE",
        help="read this circuit's detection events, and predict its observables",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="ends in .onnx or .pt2")
    parser.add_argument(
        "--model", nargs="+", metavar="MODULE.CLASS", help="the class of a model of your own"
    )
    flags = parser.parse_args(argv)
    from smd.nn.export import export

    circuit = dem = None
    if flags.circuit is not None:
        refuse_to_overwrite(flags.out, [flags.circuit])
        circuit = read_circuit(flags.circuit)
        # Only errors show how two circuits' observables differ, so a noiseless one is given some.
        dem = starting_model(circuit)
        # It refuses a checkpoint of another layout, and warns of one for other noise.
        make_decoder("neural", dem, checkpoint=flags.checkpoint, model=flags.model)
    metadata = export(flags.checkpoint, flags.out, flags.model, dem, circuit)
    print(f"Wrote {flags.out}.\nIt reads {metadata['reads']}.\nIt gives {metadata['predicts']}.")
