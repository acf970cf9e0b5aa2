"""What a user might write: models, sound and faulty, a callback and an optimizer."""

import lightning
import torch
from torch import nn

import smd.nn


class Mine(nn.Module):
    """With dropout, a batch norm and an unused weight, which a careless trainer gets wrong."""

    def __init__(self, *, num_sites, num_observables, width=16, spare=False):
        super().__init__()
        self.embedder = smd.nn.Embedder(width)
        self.mixer = smd.nn.MambaLayer(width, expand=1, state=4, dropout=0.1)
        self.counts, self.norm = nn.Linear(num_sites, width), nn.BatchNorm1d(width)
        self.readout = smd.nn.Readout(width, num_observables, kind="mlp")
        self.spare = nn.Linear(16, 16) if spare else None

    def forward(self, batch):
        counts = self.norm(self.counts(batch.dense.sum(dim=1) % 2))
        hidden = self.mixer(self.embedder(batch.features)) + counts[:, None]
        return self.readout(hidden, batch.mask)


class Faulty(nn.Module):
    def __init__(self, *, num_sites, num_observables, fault="none"):
        super().__init__()
        self.head, self.fault = nn.Linear(13, num_observables), fault

    def forward(self, batch):
        total = self.head(batch.features.sum(dim=1))
        if self.fault == "flat":
            return total[:, 0]
        if self.fault == "tuple":
            return total, None
        if self.fault == "mean":
            return total / batch.mask.sum(dim=1, keepdim=True)
        if self.fault == "peeks":
            return total + batch.flips
        if self.fault == "loops":
            return total + sum(row[:, :1] for row in batch.features.unbind(1))
        return total


class CountSteps(lightning.Callback):
    def __init__(self, path):
        self.path = path

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        with open(self.path, "a") as file:
            print(trainer.global_step, file=file)


class Halving(torch.optim.SGD):
    def __init__(self, params, lr, factor=0.5):
        super().__init__(params, lr=lr)
        self.param_groups[0]["factor"] = factor


class OnGraph(nn.Module):
    """Its weights fit any code. It has a graph's buffers, one sparse, a random one and a norm's."""

    def __init__(self, *, dem, width=4, fault=None):
        super().__init__()
        graph = smd.nn.TannerGraph(dem)
        self.register_buffer("checks", graph.checks.to_sparse())
        self.register_buffer("observables", graph.observables)
        self.register_buffer("priors", graph.priors)
        self.register_buffer("mixing", torch.randn(2, width))
        self.norm, self.head, self.fault = nn.BatchNorm1d(width), nn.Linear(width, 1), fault

    def error_logits(self, batch):
        fired = (self.checks.T @ batch.syndrome.T).T
        inputs = torch.stack([fired, self.priors.log().expand_as(fired)], dim=2) @ self.mixing
        return self.head(self.norm(inputs.flatten(0, 1))).view_as(fired)

    def forward(self, batch):
        if self.fault == "peeks":
            return batch.errors @ self.observables.T
        return self.error_logits(batch).sigmoid() @ self.observables.T - 0.5

    def loss(self, batch):
        errors = batch.errors
        assert ((self.checks @ errors.T).T % 2).equal(batch.syndrome)
        assert (errors @ self.observables.T % 2).equal(batch.flips)
        losses = (self.error_logits(batch).sigmoid() - errors) ** 2
        if self.fault == "flat":
            return 1 + 0 * losses.mean()
        return losses if self.fault == "unreduced" else losses.mean()


class Table(nn.Module):
    """A weight for each detector."""

    def __init__(self, *, dem, num_observables):
        super().__init__()
        self.layer = nn.Linear(dem.num_detectors, num_observables)

    def forward(self, batch):
        return self.layer(batch.syndrome)


class Flat(nn.Linear):
    """Takes nothing from smd."""

    def __init__(self, *, detectors):
        super().__init__(detectors, 1)

    def forward(self, batch):
        return super().forward(batch.syndrome)


class Guiding(Table):
    """Its costs make the first error dear, and its forward is of no use."""

    def __init__(self, *, dem, num_observables, fault=None):
        super().__init__(dem=dem, num_observables=num_observables)
        self.errors, self.fault = dem.num_errors, fault

    def guide(self, batch):
        costs = torch.ones(len(batch), self.errors)
        costs[:, 0] = 9
        return {None: (0 * costs, costs), "no_costs": 0 * costs, "flat": costs[0]}[self.fault]
