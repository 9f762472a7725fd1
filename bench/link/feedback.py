"""What the base station learns of each user's strongest layer, as [user, antenna, subcarrier].

Channels and estimates are [user, report, ue_antenna, antenna, subcarrier], and the last report counts.
"""

import numpy as np

from csifb_kernel import Decoder, Encoder, Model
from csifb_trainer._evaluation import type2
from csifb_trainer._evaluation.layers import leading_layers, repeated

SUBBAND = 4


def perfect(channels: np.ndarray) -> np.ndarray:
    return repeated(leading_layers(channels[:, -1], SUBBAND, 1), SUBBAND, channels.shape[-1])[:, 0]


def separate(model: Model, estimates: np.ndarray, bits: int) -> np.ndarray:
    payloads = Encoder(model).encode_batch(estimates[:, -1], bits, rank=1)
    return Decoder(model).decode_batch(payloads, bits, rank=1)[:, 0]


def streamed(model: Model, estimates: np.ndarray, bits: int) -> np.ndarray:
    encoder, decoder = Encoder(model), Decoder(model)
    layers = np.empty((len(estimates), 1, *model.shape), np.complex64)
    for reports, out in zip(estimates, layers, strict=True):
        ue, base_station = encoder.stream(), decoder.stream()
        for report in reports:
            base_station.decode_into(ue.encode(report, bits, rank=1), bits, out, rank=1)
    return layers[:, 0]


def standard(model: Model, estimates: np.ndarray, bits: int) -> np.ndarray:
    """Type II, which takes only the panel from the model."""
    return type2.round_trip(estimates[:, -1], bits, 1, array=model.array, subband=SUBBAND)[:, 0]


CODED = {"csifb": separate, "stream": streamed, "type2": standard}
