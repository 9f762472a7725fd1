"""No feature of the codec may do harm at any size. Each property holds for the mean over users."""

import functools
from typing import NamedTuple

import numpy as np
import pytest

from csifb_trainer import train
from tests.feedback import quality, separately, streamed
from tests.rays import noisy, rays
from tests.support import plain_layers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # some of these sets look odd, and are
LENGTHS = (32, 128, 512, 2048)
BEYOND_CARE_DB = 40


class Cell(NamedTuple):
    antennas: int
    subcarriers: int
    taps: float  # the delay spread. A quarter of the subcarriers leaves no delay empty
    snr_db: float | None  # in training
    subband: int | None = None

    @property
    def rank(self):
        return 1 if self.subband else None

    @property
    def tolerance(self):
        return 0.01 if self.subband else 0.3

    def users(self, count, reports=1, seed=1):
        shape = count, reports, 2 if self.subband else 1, self.antennas, self.subcarriers
        return rays(shape, self.taps, doppler=0.02, seed=seed)


CHANNELS = [
    Cell(1, 12, 1, 10),
    Cell(1, 273, 1, 10),
    Cell(2, 400, 2, None),
    Cell(3, 30, 1, 10),
    Cell(3, 30, 7, None),
    Cell(16, 52, 13, 10),
    Cell(128, 8, 1, 10),
]
PRECODERS = [
    Cell(2, 400, 2, 10, 4),
    Cell(4, 18, 12, None, 1),
    Cell(4, 64, 4, None, 1),
    Cell(8, 30, 7, 10, 2),
    Cell(16, 8, 1, 10, 1),
    Cell(128, 12, 1, 10, 4),
]


def each(cells):
    return pytest.mark.parametrize("cell", cells, ids=lambda cell: "-".join(map(str, cell)))


each_snr = pytest.mark.parametrize("snr_db", [None, 10, 0])


@functools.cache
def model_of(cell):
    uplink = noisy(cell.users(300, seed=0), cell.snr_db)[:, 0]
    return train(uplink, (cell.antennas, 1), LENGTHS[-1], codec="adaptive", subband=cell.subband)


def score(cell, truth, estimates, bits, rank=None, send=separately):
    model = model_of(cell)
    return min(quality(model, truth, send(model, estimates, bits, rank or cell.rank)), BEYOND_CARE_DB)


@each(CHANNELS + PRECODERS)
@each_snr
def test_more_bits_are_never_worse(cell, snr_db):
    if cell == Cell(4, 18, 12, None, 1) and snr_db == 0:
        pytest.xfail("a stated limit: neither this report nor its model can show the noise")
    truth = cell.users(100)
    scores = [score(cell, truth, noisy(truth, snr_db, 1), bits) for bits in LENGTHS]
    assert (np.maximum.accumulate(scores) - scores).max() < cell.tolerance


@each(CHANNELS + PRECODERS)
@each_snr
def test_a_stream_is_never_worse_than_separate_reports(cell, snr_db):
    if cell == Cell(1, 12, 1, 10) and snr_db is None:
        pytest.xfail("a stated limit: so small a report cannot show that it is clean")
    truth = cell.users(80, reports=6)
    for bits in (128, 2048):
        alone, stream = (
            score(cell, truth, noisy(truth, snr_db, 1), bits, send=send) for send in (separately, streamed)
        )
        assert stream > alone - cell.tolerance


@each(PRECODERS)
def test_a_clean_channel_codes_as_well_as_its_layers_and_one_layer_as_the_first_of_two(cell):
    truth = cell.users(60)
    layers = plain_layers(truth, cell.subband, 2).astype(np.complex64)
    for rank in (1, 2):
        assert score(cell, truth, truth, 1024, rank) > score(cell, truth, layers, 1024, rank) - cell.tolerance
    assert (
        score(cell, truth, layers[:, :, :1].copy(), 1024) > score(cell, truth, layers, 1024) - cell.tolerance
    )


@each(PRECODERS)
def test_the_order_of_the_ues_antennas_changes_nothing(cell):
    truth = cell.users(60)
    estimates = noisy(truth, [5, -6], 1)
    first, last = (score(cell, truth, order.copy(), 512) for order in (estimates, estimates[:, :, ::-1]))
    assert first == pytest.approx(last, abs=cell.tolerance)


def test_quality_falls_gently_as_the_noise_drowns_the_channel():
    cell = Cell(32, 52, 1, 10, 4)
    truth = cell.users(60)
    scores = [score(cell, truth, noisy(truth, snr_db, 1), 279) for snr_db in range(-8, -18, -2)]
    assert np.diff(scores).min() > -0.12 and np.diff(scores).max() < 0


def test_a_model_of_noisy_channels_knows_the_noise_that_no_report_can_show():
    cell = Cell(4, 18, 12, 0, 1)
    truth = cell.users(100)
    scores = [score(cell, truth, noisy(truth, 0, 1), bits) for bits in LENGTHS]
    assert (np.maximum.accumulate(scores) - scores).max() < cell.tolerance
