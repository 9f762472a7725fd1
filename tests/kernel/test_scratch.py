"""Stages share their scratch, so none may read what it has not written, or overwrite a value that is live."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csifb_kernel import Decoder, Encoder
from csifb_kernel._codecs.adaptive.analysis import analyse_intra
from csifb_kernel._codecs.adaptive.bitstream.coefficients import free_slots
from csifb_kernel._codecs.adaptive.bitstream.header import Request, side_info_rates
from csifb_kernel._codecs.adaptive.coding import code
from csifb_kernel._codecs.memory import new_stream_memory
from csifb_kernel._compute.jit import cached_kernel
from csifb_kernel._compute.structs.buffers import allocations, count_bytes
from csifb_kernel._compute.structs.packing import unpack
from csifb_kernel._dsp.scaling import mean_power
from tests.rays import noisy, rays
from tests.support import moving, panel_model, trained


def apart(endpoint):
    """A copy of a state gives each buffer memory of its own, which CI's bounds checks then guard."""
    shared = endpoint.nbytes
    endpoint._idle[:] = map(copy.deepcopy, endpoint._idle)
    assert count_bytes(endpoint._idle[0]) > shared
    return endpoint


def poison(endpoint):
    [arena] = allocations(endpoint._idle[0].tree.kernel.stages.transform.band).values()
    arena[:] = 0xFF  # NaN, or -1


@pytest.mark.parametrize("snr_db", [None, 3])
@pytest.mark.parametrize(
    ("array", "subcarriers", "subband"),
    [
        ((8, 2), 22, 4),
        ((8, 2), 35, 1),
        ((3, 5), 71, 3),
        ((16, 2), 18, 1),
        ((4, 2), 24, None),
        ((1, 1), 37, None),
    ],
)
def test_sharing_memory_changes_no_result(array, subcarriers, subband, snr_db):
    model = trained(array, subcarriers, codec="adaptive", subband=subband)
    users = noisy(rays((3, 6, 8 if subband else 1, *model.shape), doppler=0.01), snr_db)
    encoders, decoders = (Encoder(model), apart(Encoder(model))), (Decoder(model), apart(Decoder(model)))
    senders, receivers = [each.stream() for each in encoders], [each.stream() for each in decoders]
    for number, h in enumerate(users.reshape(-1, *users.shape[2:])):
        h, rank = (h.astype(complex), (1, 2, 4)[number // 5 % 3]) if subband else (h[0], None)
        poison(encoders[0])
        payload, same = (sender.encode(h, 200, rank=rank) for sender in senders)
        assert payload == same
        if subband:
            poison(encoders[0])
            assert encoders[0].choose_rank(h, 200, 5) == encoders[1].choose_rank(h, 200, 5)
        if number != 6:  # the second user's intra report, whose loss is concealed
            poison(decoders[0])
            assert_array_equal(*(receiver.decode(payload, 200, rank=rank) for receiver in receivers))


@pytest.mark.parametrize("subband", [None, 4])
def test_sharing_memory_changes_nothing_in_a_reporters_whole_job(subband):
    shared = Encoder(panel_model(subband))
    reporters = [each.reporter(subband and 4, 1, True) for each in (shared, apart(Encoder(shared.model)))]
    for h in noisy(moving()[:3], 5).reshape(-1, 4, 16, 22):
        poison(shared)
        ours, theirs = (
            each.report(h if subband else h[0], 400, snr_db=5, max_error=0.2) for each in reporters
        )
        assert ours[:4] == theirs[:4]
        assert_array_equal(ours.sinr_db, theirs.sinr_db)


@cached_kernel
def losses_of_one_analysis(packed, memory, h, lengths, out):
    encoder = unpack(packed).kernel
    stages = encoder.stages
    signal, rates = stages.source.extract(h, mean_power(h), 2), side_info_rates(stages.syntax, 100, 0.1)
    analysis = analyse_intra(stages, encoder.shrinker, signal, rates, encoder.intra_coefficients)
    for index in range(len(lengths)):
        request = Request(lengths[index], 2, False)
        out[index] = code(
            stages, encoder.quantiser, analysis, request, memory, free_slots(index % 4, -1)
        ).loss


def test_an_analysis_can_be_coded_at_any_length_any_number_of_times():
    lengths, losses = np.array([64, 200, 600, 200, 64]), np.empty(5)
    losses_of_one_analysis(
        Encoder(panel_model())._idle[0], new_stream_memory(0), moving()[0, 0], lengths, losses
    )
    assert losses[0] == losses[4] > losses[1] == losses[3] > losses[2] > 0
