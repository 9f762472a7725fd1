"""The same users, noise, losses and receivers for every kind of feedback."""

from functools import lru_cache

import numpy as np
from sionna.phy import config

from bench.shared.cells import SNR_DB
from csifb_trainer import train

from . import feedback
from .cell import ARRAY, draw_channels, estimate
from .downlink import NUM_USERS, Downlink
from .points import INDOOR_SHARES, LENGTHS, Point

_TRAINING_REPORTS = 6
_SETTLING_REPORTS = 32  # the predictor remembers about 20
_CYCLE_REPORTS = 8  # a stream repeats its side information this often
_TRAINING_SEED, _USERS_SEED, _ESTIMATES_SEED, _SLOT_SEED = range(4)


class Experiment:
    def __init__(self, num_training_users: int, num_drops: int) -> None:
        config.seed = _TRAINING_SEED
        uplink = estimate(draw_channels("uplink", num_training_users, _TRAINING_REPORTS), SNR_DB)
        self._model = train(uplink, ARRAY, max(LENGTHS), codec="adaptive", subband=feedback.SUBBAND)
        self._num_users, self._downlink = num_drops * NUM_USERS, Downlink()
        # Each result takes up to 0.5 GB, so only those in use are kept.
        self._users, self._inputs = lru_cache(1)(self._draw_users), lru_cache(2)(self._find_inputs)

    def measure(self, point: Point) -> np.ndarray:
        """Each drop's delivered bits per resource element."""
        (cell, snr_db, loss_percent), scheme, bits = point
        past, slot = self._users(cell)
        if scheme == "on_time":
            layers = feedback.exact(slot)
        elif scheme == "perfect":
            layers = feedback.exact(feedback.last_arrived(feedback.with_losses(past, loss_percent)))
        else:
            codec, is_predicted = feedback.SCHEMES[scheme]
            inputs = self._inputs(cell, snr_db, is_predicted)
            layers = codec(self._model, feedback.with_losses(inputs, loss_percent), bits)
        config.seed = _SLOT_SEED
        return self._downlink.deliver(slot, layers, snr_db)

    def _draw_users(self, cell: str) -> tuple[list[np.ndarray], np.ndarray]:
        """Each user's channels at its reports, and all users' in the slot, which is one interval later."""
        config.seed = _USERS_SEED
        channels = draw_channels(
            "downlink", self._num_users, _SETTLING_REPORTS + _CYCLE_REPORTS, INDOOR_SHARES[cell]
        )
        # Users start at different times, so the slot falls at every place in a stream's cycle.
        past = [user[number % _CYCLE_REPORTS : -1] for number, user in enumerate(channels)]
        return past, channels[:, -1]

    def _find_inputs(self, cell: str, snr_db: int, is_predicted: bool) -> list[np.ndarray]:
        """What each UE gives its codec."""
        if is_predicted:
            return [feedback.predict(self._model, user) for user in self._inputs(cell, snr_db, False)]
        past, _ = self._users(cell)
        config.seed = _ESTIMATES_SEED
        return [estimate(user, snr_db) for user in past]
