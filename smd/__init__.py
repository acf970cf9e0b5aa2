"""Neural and search decoders for quantum error correction, built around the Sparse Mamba Decoder.

Start with `make_decoder`, `evaluate` or `train`. The names in `__all__`, here and in `smd.nn`, are
the public interface. `smd --help` lists the commands.
"""

from smd.location import built_package

__path__[0] = built_package(__path__[0])

from smd.analysis.comparison import evaluate
from smd.codes.memory import memory_circuit
from smd.decoders.base import Decoded, Decoder
from smd.decoders.check_matrix import check_matrix_decoder
from smd.decoders.registry import make_decoder, register_decoder
from smd.decoders.sinter_adapter import sinter_decoders
from smd.decoders.soft.registry import soft_decoder
from smd.fitting.fit import fit_error_model
from smd.fitting.report import FitReport
from smd.libsmd import include_path, library_path
from smd.noise.flags import leakage_priors
from smd.noise.sampler import sample_device
from smd.noise.settings import DeviceNoise
from smd.training.api import train
from smd.version import __version__ as __version__

__all__ = [
    "Decoded",
    "Decoder",
    "DeviceNoise",
    "FitReport",
    "check_matrix_decoder",
    "evaluate",
    "fit_error_model",
    "include_path",
    "leakage_priors",
    "library_path",
    "make_decoder",
    "memory_circuit",
    "register_decoder",
    "sample_device",
    "sinter_decoders",
    "soft_decoder",
    "train",
]
