"""Floors that notice a worse codec. Each lies 0.1 dB or 0.003 of SGCS under what was measured."""

import functools
from typing import NamedTuple

import numpy as np
import pytest

from csifb_kernel import Model, Predictor
from csifb_trainer import simulate, train
from tests.feedback import quality, separately, streamed
from tests.rays import noisy
from tests.support import FROZEN, PANEL

SNR_DB, SUBCARRIERS = 10, 32
CELL = {"scenario": "uma", "bandwidth_hz": 6e6, "cross_polarised": True}
TRAINING = {
    "pca": {"eta": 8},
    "adaptive": {"codec": "adaptive"},
    "precoder": {"codec": "adaptive", "subband": 4},
}


class Case(NamedTuple):
    model: str  # a way of training, or a frozen file
    bits: int
    rank: int | None = None
    loss: float | None = None  # None for separate reports
    snr_db: float = SNR_DB
    is_predicted: bool = False  # then users drive, and each report is scored against the next truth


# SGCS, or minus the NMSE in dB.
FLOORS = {
    Case("pca", 128): 3.96,
    Case("pca", 512): 8.07,
    Case("adaptive", 64): 4.31,
    Case("adaptive", 512): 13.09,
    Case("adaptive", 256, snr_db=0): 7.37,
    Case("adaptive", 128, loss=0): 11.09,
    Case("adaptive", 128, loss=0.1): 10.09,
    Case("precoder", 48, 1): 0.803,
    Case("precoder", 111, 1): 0.91,
    Case("precoder", 111, 2): 0.787,
    Case("precoder", 207, 3): 0.78,
    Case("precoder", 319, 4): 0.765,
    Case("precoder", 111, 2, snr_db=-3): 0.708,
    Case("precoder", 48, 1, loss=0): 0.889,
    Case("precoder", 111, 2, loss=0): 0.885,
    Case("precoder", 111, 2, loss=0.1): 0.865,
    Case("precoder", 62, 1, loss=0, is_predicted=True): 0.653,
    Case("v1-pca", 48): 4.92,
    Case("v1-pca-wide", 48): 5.49,
    Case("v1-adaptive", 64): 7.85,
    Case("v1-precoder", 40, 1): 0.935,
    Case("v2-adaptive", 64): 5.66,
    Case("v2-adaptive", 64, loss=0): 9.02,
    Case("v2-precoder", 64, 2): 0.722,
    Case("v2-precoder", 64, 2, loss=0): 0.862,
    Case("v3-adaptive", 64): 6.5,
    Case("v3-adaptive", 64, loss=0): 9.54,
    Case("v3-precoder", 64, 2): 0.786,
    Case("v3-precoder", 64, 2, loss=0): 0.882,
    Case("v4-adaptive", 64): 6.87,
    Case("v4-adaptive", 64, loss=0): 9.76,
    Case("v4-precoder", 64, 2): 0.783,
    Case("v4-precoder", 64, 2, loss=0): 0.876,
}


@functools.cache
def model_of(name):
    if name not in TRAINING:
        return Model.load(FROZEN / f"{name}.csifb")
    uplink = simulate(1000, array=PANEL, num_subcarriers=SUBCARRIERS, ue_antennas=4, **CELL)
    return train(uplink if name == "precoder" else uplink[:, :2], PANEL, 512, snr_db=SNR_DB, **TRAINING[name])


@functools.cache
def users(array, subcarriers, count, reports, speed_kmh):
    cell = CELL if array == PANEL else {}  # the frozen models are of the default cell
    sizes = {"array": array, "num_subcarriers": subcarriers, "ue_antennas": 4, "reports": reports}
    return simulate(count, link="downlink", seed=1, speed_kmh=speed_kmh, **sizes, **cell)


def measure(case, share=1.0):
    """With that share of the bits."""
    model, bits = model_of(case.model), round(case.bits * share)
    count, reports = (600, 1) if case.loss is None else (100, 12)
    truth = users(model.array, model.shape[1], count, reports, 30 if case.is_predicted else 3)
    truth = truth if case.rank else truth[:, :, :1]
    estimates = noisy(truth, case.snr_db)
    if case.is_predicted:
        predictors = (Predictor(model, truth.shape[2]) for _ in truth)
        estimates = np.array(
            [[*map(each.update, user[:-1])] for each, user in zip(predictors, estimates, strict=True)]
        )
        truth = truth[:, 1:]
    if case.loss is None:
        return quality(model, truth, separately(model, estimates, bits, case.rank))
    return quality(model, truth, streamed(model, estimates, bits, case.rank, case.loss))


@pytest.mark.parametrize("case", FLOORS, ids=lambda case: "-".join(map(str, case)))
def test_the_codec_meets_a_floor_that_seven_eighths_of_the_bits_would_miss(case):
    assert measure(case) >= FLOORS[case] > measure(case, 7 / 8)
