"""RDOQ and the search for a step, against a plain pass that is tried at every step."""

import numpy as np
import pytest

from csifb_kernel._codecs.adaptive.bitstream.coefficients import Slots
from csifb_kernel._codecs.adaptive.bitstream.contexts import CONTEXT_SHIFTS
from csifb_kernel._codecs.adaptive.bitstream.scan import (
    Residual,
    attenuation_of,
    build_scan,
    groups_of,
    position_of,
)
from csifb_kernel._codecs.adaptive.quantise.rate_control import Job, fill_budget
from csifb_kernel._codecs.adaptive.quantise.rdoq import CONTEXT_ROUNDING
from csifb_kernel._compute.jit import cached_kernel
from csifb_kernel._compute.structs.packing import pack, unpack
from csifb_kernel._dsp.products import energy_of
from tests.plain_adaptive import PlainAdaptive
from tests.support import KINDS, gaussian, trained


@cached_kernel
def search(packed, coefficients, bits):
    encoder = unpack(packed)
    transform, scan = encoder.stages.transform, encoder.stages.coder.scan
    build_scan(scan, transform.axes, (0, 0, 0), 1, transform.num_antennas, Residual(0, 0, 0))
    job = Job(
        bits,
        False,
        bits * 4096 - 1,
        0,
        len(coefficients),
        energy_of(coefficients, len(coefficients)),
        0.0,
        Slots(0, 1),
    )
    return fill_budget(encoder.quantiser, encoder.stages.coder, job, coefficients)


def plain_pass(model, entries, values, step, choose):
    """Walk the scan, and return the bits and the energy of the indices that `choose` gives."""
    offsets, spent, pending, captured = np.zeros(1 << 16, int), 0.0, 0.0, 0.0
    for entry in entries.tolist():
        groups, value = list(groups_of(entry)), values[position_of(entry)] * 2 ** (step / 8)
        context = np.clip(
            20 + (64 * (step - attenuation_of(entry) + 1) + offsets[groups].sum()) // 128, 0, 63
        )

        def code(index, context=context):
            magnitudes, shift = np.abs([index.real, index.imag]).astype(int), CONTEXT_SHIFTS[context]
            digits = np.minimum(magnitudes >> shift, 7)
            escapes = sum(2 * int(digit - 6).bit_length() - 1 for digit in magnitudes >> shift if digit >= 7)
            raw = 2 * shift + np.count_nonzero(magnitudes) + escapes
            return digits @ [8, 1], 16 - np.log2(model.frequencies[context][digits @ [8, 1]]) + raw

        parts = np.array([value.real, value.imag])
        rounded = complex(*np.sign(parts) * np.floor(np.abs(parts) + CONTEXT_ROUNDING[context]))
        gain = abs(value) ** 2 - abs(value - rounded) ** 2
        index = choose(
            position_of(entry),
            rounded,
            gain,
            code(rounded)[1] - code(0j)[1],
            spent + pending + code(rounded)[1],
        )
        symbol, bits = code(index)
        offsets[groups] += model.updates[context][symbol]
        pending += bits
        if index:
            spent, pending, captured = (
                spent + pending,
                0.0,
                captured + abs(value) ** 2 - abs(value - index) ** 2,
            )
    return spent, captured * 2 ** (-step / 4)


SHAPES = {
    "as expected": lambda size: 1,
    "sparse": lambda size: 3 * (np.arange(size) % 9 == 0),
    "ten times too strong": lambda size: 10,
    "faint": lambda size: 0.1,
}


@pytest.mark.parametrize("bits", [40, 190])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_search_fills_the_budget_about_as_well_as_the_best_step(shape, bits):
    codec = trained(**KINDS["adaptive"])._codec
    encoder, model, shares = (
        codec.encoder("auto").new_kernel(),
        PlainAdaptive(trained(**KINDS["adaptive"]).to_bytes()),
        [],
    )
    packed, entries = pack(encoder), encoder.stages.coder.scan.entries
    x, y, delay = (2 ** (axis.attenuations[0, 0] / -8) for axis in encoder.stages.transform.axes)
    deviations = np.einsum("x,y,d->xyd", x, y, delay).ravel() * SHAPES[shape](len(entries)) / np.sqrt(2)
    for seed in range(3):
        values = (gaussian(len(entries), seed=seed) * deviations).astype(np.complex64)
        _, body, captured = search(packed, values, bits)
        nonzeros = encoder.stages.coder.nonzeros[body.slot, : body.num_nonzeros]
        sent = {position: complex(real, imag) for _, position, _, real, imag in nonzeros.tolist()}

        def as_sent(position, rounded, gain, extra, _total, sent=sent):
            assert position not in sent or (sent[position] == rounded and gain > 0.3 * 0.085 * extra)
            return sent.get(position, 0j)

        def greedily(_position, rounded, gain, extra, total):
            return rounded if gain > 0.085 * extra and total < bits else 0j

        spent, exact = plain_pass(model, entries, values, body.step, as_sent)
        assert spent <= bits
        assert captured == pytest.approx(exact, rel=1e-4)
        steps = range(body.step - 8, body.step + 9, 2)
        best = max(plain_pass(model, entries[:bits], values, step, greedily)[1] for step in steps)
        energy = np.vdot(values, values).real
        shares.append((energy - captured) / (energy - best))
    assert np.mean(shares) < 1.2
