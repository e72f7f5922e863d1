"""The neural network of model-free training, which reads the raw observation.

`aoip_gym.agents.raw_acting` holds its compiled twin.
"""

import numpy as np
import torch
from torch import Tensor, nn

from aoip_gym.support.arrays import Bools, Singles

UNITS = 32


def raw_inputs(observations: Singles, allowed: Bools) -> Singles:
    """For each node its entries in the observation, their logarithms, and whether it may send.

    The shape is (environment, node, input).
    """
    count, size = allowed.shape
    entries = observations.reshape(count, -1, size).transpose(0, 2, 1)
    parts = [entries, np.log1p(entries), allowed[:, :, None]]
    return np.concatenate(parts, axis=2, dtype=np.float32)


class RawNetwork(nn.Module):
    """One small network for all the nodes, which tells them apart by a learnt identity.

    A node's code comes from its own inputs, its identity, and the inputs' totals over the nodes,
    such as how many are busy. The mean code is the context. A node's code and the context give its
    score and its value, and the context alone scores idling on each channel.
    """

    def __init__(self, size: int, inputs: int, channels: int) -> None:
        super().__init__()
        self.identities = nn.Parameter(0.3 * torch.randn(size, UNITS))
        self.encoder = nn.Linear(inputs, UNITS, bias=False)
        self.totals = nn.Linear(inputs, UNITS)
        self.context = nn.Linear(UNITS, UNITS)
        self.mixer = nn.Linear(UNITS, UNITS, bias=False)
        self.score_and_value = nn.Linear(UNITS, 2)
        self.idle = nn.Linear(UNITS, channels)
        with torch.no_grad():  # Untrained, it gives every allowed action about the same chance.
            for layer in (self.score_and_value, self.idle):
                layer.weight *= 0.1
                layer.bias.zero_()

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The scores, as (batch, channel, N + 1) with idling last, and values, as (batch, N)."""
        size = inputs.shape[1]
        totals = self.totals(inputs.sum(1) / size**0.5)
        codes = self.encoder(inputs).add_(self.identities).add_(totals[:, None]).relu_()
        context = self.context(codes.sum(1) / size)
        hidden = self.mixer(codes).add_(context[:, None]).relu_()
        scores, values = self.score_and_value(hidden).unbind(2)
        idling = self.idle(context.relu())
        sending = scores[:, None].expand(-1, idling.shape[1], -1)
        return torch.cat([sending, idling[:, :, None]], dim=2), values

    def acting_layers(self) -> tuple[Singles, ...]:
        """A copy of all that chooses actions, in the order of the architecture ``"raw"``."""
        layers = (
            self.identities,
            _with_biases(self.encoder),
            _with_biases(self.totals),
            _with_biases(self.context),
            _with_biases(self.mixer),
            _with_biases(self.score_and_value)[:1],
            _with_biases(self.idle),
        )
        return tuple(layer.detach().numpy().copy() for layer in layers)


def _with_biases(layer: nn.Linear) -> Tensor:
    if layer.bias is None:
        return nn.functional.pad(layer.weight, (0, 1))
    return torch.cat([layer.weight, layer.bias[:, None]], dim=1)
