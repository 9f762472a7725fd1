"""Feeding sequences back through the public API, and scoring what the base station gets.

Channels are [user, report, ue_antenna, antenna, subcarrier]. Without a rank there is one UE antenna.
"""

import numpy as np

from csifb_kernel import Decoder, Encoder
from tests import streaming
from tests.support import error_db, likeness, plain_layers


def separately(model, estimates, bits, rank=None):
    rows = estimates.reshape(-1, *estimates.shape[-3 if rank else -2 :])
    decoded = Decoder(model).decode_batch(Encoder(model).encode_batch(rows, bits, rank=rank), bits, rank=rank)
    return decoded.reshape(*estimates.shape[:2], rank or 1, *model.shape)


def streamed(model, estimates, bits, rank=None, loss=0.0):
    """What the base station holds at each instant. Each first report arrives, and no UE learns of a loss."""
    users, reports = estimates.shape[:2]
    lost = np.random.default_rng(0).random((users, reports - 1)) < loss
    return streaming.streamed(model, estimates, bits, rank, np.insert(lost, 0, False, axis=1))


def quality(model, truth, decoded):
    """The SGCS of a precoder, or minus the NMSE in dB of a whole channel. More is better."""
    if model.subband:
        return float(likeness(plain_layers(truth, model.subband, decoded.shape[-3]), decoded))
    unit = truth / np.sqrt(np.mean(np.abs(truth) ** 2, axis=(-2, -1), keepdims=True))
    return -float(error_db(unit, decoded))
