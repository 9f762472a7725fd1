"""What the base station knows of each user's strongest layer after its last report.

Each scheme returns [user, antenna, subcarrier].
"""

from typing import NamedTuple

import numpy as np

from bench.shared.cells import SUBBAND
from csifb_kernel import Decoder, Encoder, Model
from csifb_trainer import type2
from csifb_trainer._channels.prediction import Prediction
from csifb_trainer._evaluation.layers import leading_layers, repeated
from tests.streaming import stream_of

_LOSSES_SEED = 4


class History(NamedTuple):
    """One user's reports. The UE never learns which of them arrived."""

    channels: np.ndarray  # [report, ue_antenna, antenna, subcarrier], as they are given to the codec
    arrived: np.ndarray  # [report]


def with_losses(users: list[np.ndarray], percent: float) -> list[History]:
    """Any report may be lost, and every call loses the same ones."""
    rng = np.random.default_rng(_LOSSES_SEED)
    return [History(channels, rng.random(len(channels)) >= percent / 100) for channels in users]


def last_arrived(users: list[History]) -> np.ndarray:
    """Where reports stand alone, the base station holds the last one that it got."""
    return np.array([channels[np.flatnonzero(arrived)[-1]] for channels, arrived in users])


def predict(model: Model, estimates: np.ndarray) -> np.ndarray:
    """After each of one user's estimates, the channel one interval later."""
    return Prediction(model, 1.0).apply(estimates[None])[0]


def exact(channels: np.ndarray) -> np.ndarray:
    return repeated(leading_layers(channels, SUBBAND, 1), SUBBAND, channels.shape[-1])[:, 0]


def separate(model: Model, users: list[History], bits: int) -> np.ndarray:
    payloads = Encoder(model).encode_batch(last_arrived(users), bits, rank=1)
    return Decoder(model).decode_batch(payloads, bits, rank=1)[:, 0]


def streamed(model: Model, users: list[History], bits: int) -> np.ndarray:
    ends = Encoder(model), Decoder(model)
    return np.array([stream_of(ends, channels, bits, 1, ~arrived)[-1, 0] for channels, arrived in users])


def standard(model: Model, users: list[History], bits: int) -> np.ndarray:
    """Type II, which takes only the panel from the model."""
    return type2(last_arrived(users), bits, 1, array=model.array, subband=SUBBAND)[:, 0]


# Each scheme's codec, and whether the predictor comes before it.
SCHEMES = {
    "csifb": (separate, False),
    "stream": (streamed, False),
    "predicted": (streamed, True),
    "type2": (standard, False),
    "type2_predicted": (standard, True),
}
