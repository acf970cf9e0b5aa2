"""Torch building blocks for neural decoders: data, trained models, and the paper's modules.

A model of your own is a `torch.nn.Module` that maps a `Batch` to (shots, observables) logits. It
may take the keywords `dem`, `num_sites` and `num_observables`, and have a `loss`. Train it with
`smd train model=custom model._target_=module.Class`.
"""

from smd.extras import require

require("torch", extra="train")

from smd.networks.custom.batch import Batch
from smd.networks.mamba.layers import Embedder, GatedDense, MambaLayer, Readout, masked_mean, recur
from smd.nn.dataset import ShotDataset
from smd.nn.loading import load_model
from smd.nn.tanner import TannerGraph

# isort: split
from smd.nn.dense import DenseMamba  # It is written on the names above.

__all__ = [
    "Batch",
    "DenseMamba",
    "Embedder",
    "GatedDense",
    "MambaLayer",
    "Readout",
    "ShotDataset",
    "TannerGraph",
    "load_model",
    "masked_mean",
    "recur",
]
