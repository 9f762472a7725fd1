"""The same users, noise and receivers for every kind of feedback."""

import numpy as np
from sionna.phy import config

from bench.data import SNR_DB
from csifb_trainer import train

from . import feedback
from .cell import ARRAY, draw_channels, estimate
from .downlink import NUM_USERS, Downlink
from .points import LENGTHS, PERFECT, Point

_TRAINING_REPORTS, _REPORTS = 6, 8
_TRAINING_SEED, _USERS_SEED, _ESTIMATES_SEED, _SLOT_SEED = range(4)


class Experiment:
    def __init__(self, num_training_users: int, num_drops: int) -> None:
        config.seed = _TRAINING_SEED
        uplink = estimate(draw_channels("uplink", num_training_users, _TRAINING_REPORTS), SNR_DB)
        self._model = train(uplink, ARRAY, max(LENGTHS), codec="adaptive", subband=feedback.SUBBAND)
        config.seed = _USERS_SEED
        channels = draw_channels("downlink", num_drops * NUM_USERS, _REPORTS + 1)
        # The slot comes one interval after the last report, which is the feedback's delay.
        self._reported, self._slot = channels[:, :-1], channels[:, -1]
        self._downlink = Downlink()

    def measure(self, point: Point) -> np.ndarray:
        """Each drop's delivered bits per resource element."""
        if point.scheme == PERFECT:
            layers = feedback.perfect(self._reported)
        else:
            config.seed = _ESTIMATES_SEED
            estimates = estimate(self._reported, point.snr_db)
            layers = feedback.CODED[point.scheme](self._model, estimates, point.bits)
        config.seed = _SLOT_SEED
        return self._downlink.deliver(self._slot, layers, point.snr_db)
