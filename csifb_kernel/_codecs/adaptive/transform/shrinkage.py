"""Removing the noise from a signal's coefficients, before any bits are spent on them.

The encoder sees all coefficients at once, so it does this better than the decoder could, and a payload
needs no field for the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import inline, keep_apart, kernel
from ...._compute.simd.lanes import (
    add_parts,
    both,
    divide_parts,
    larger_parts,
    leading,
    load_first,
    store_first,
)
from ...._compute.simd.vector import LANES, Vector, at, load, store, times_parts, total, zero
from ...._dsp.noise import clutter_under, least_clutter, noise_under
from ...._dsp.products import Window
from ..signal import Noise, Purity
from .chain import Projection
from .classes import first_profile
from .delay import LAST_DELAYS
from .klt import Axes, count_delays
from .quiet import Evidence, Marginals, mean_over, measure_noise, take_marginals
from .side_info import Classes

# A beam's or a delay's signal is taken as near to this share of the expected one as chance allows.
_EXPECTED_SHARE, _SIGNAL_DEVIATIONS = 0.6, 1.75
# A coefficient's own energy counts with this weight, as far as it exceeds that many times the noise.
# More weight follows lone paths, and noise too.
_OWN_WEIGHT, _OWN_THRESHOLD = 0.15, 4.0
_PRIOR_OVER_GAIN = 2.5  # without this limit, noise would pile up where there is no signal
_LEAST_GAIN = 0.02
_WORTH_MEASURING = 0.016  # a layer that cannot hold more noise gains under 0.001 of SGCS
_NEGLIGIBLE = 1e-13


class Prior(NamedTuple):
    """What coefficients are shrunk towards. In a stream that averages the noise over the reports."""

    coefficients: np.ndarray
    factor: complex


class Shrinker(NamedTuple):
    axes: Axes
    last_level: float  # the signal's usual power in the last delay, over its mean
    restores_energy: int  # to 1. Otherwise the decoder does so, from the training set's share of noise
    marginals: Marginals


@kernel
def _evidence(shrinker: Shrinker, noise: Noise, projection: Projection, layer: int) -> Evidence:
    num_columns = shrinker.marginals.num_columns
    count = projection.num_rows * max(num_columns - projection.width, LAST_DELAYS)
    clutter = max(clutter_under(projection.floor, shrinker.last_level), least_clutter(count))
    each = 1 / (len(shrinker.marginals.beams) * num_columns)
    gain = at(noise.gains, layer) * each
    return Evidence(projection.floor * each, clutter * each, noise.usual * gain, noise.most * gain)


@inline
def noise_in(shrinker: Shrinker, noise: Noise, projection: Projection) -> float:
    """In one entry of the first layer, as far as that can be told before the KLT."""
    ceiling, clutter, usual, most = _evidence(shrinker, noise, projection, 0)
    return noise_under(min(ceiling, most), clutter, usual)


@inline
def _nearest_within(target: Vector, middle: Vector, reach: float) -> Vector:
    lowest = larger_parts(target, middle - both(reach))
    return larger_parts(lowest - larger_parts(lowest - middle - both(reach), zero()), zero())


@kernel
def shrink(layer: Window, width: int, marginals: Marginals, noise: float, gain: float, prior: Prior) -> float:
    """Replace each coefficient c by `gain` times g c + (1 - g) min(2.5 g, 1) p, with its prior p and

        g = s / (s + noise)
        s = 0.85 * beam's signal * delay's signal / all signal + 0.15 * max(|c|^2 - 4 noise, 0)

    Returns the error that the Wiener gains expect to leave, which is their sum times the noise.
    """
    (values, start, stride), num_beams, delays = layer, len(marginals.beams), marginals.delays
    signal = max(
        (mean_over(delays, 0, width) - noise * num_beams) * width, noise * math.sqrt(num_beams * width)
    )
    expected = float(_EXPECTED_SHARE * signal)
    for delay in range(0, width, LANES):
        excess = load(delays, delay) - both(noise * num_beams)
        reach = _SIGNAL_DEVIATIONS * noise * math.sqrt(num_beams)
        of_delay = _nearest_within(load(marginals.expected_delays, delay) * expected, excess, reach)
        store(delays, delay, of_delay * float((1 - _OWN_WEIGHT) / signal))
    reach, kept = _SIGNAL_DEVIATIONS * noise * math.sqrt(width), zero()
    for beam in range(num_beams):
        measured, target = at(marginals.beams, beam) - noise * width, at(marginals.expected_beams, beam)
        of_beam = float(max(min(max(target * expected, measured - reach), measured + reach), 0.0))
        for delay in range(0, width, LANES):
            index = start + beam * stride + delay
            entries = load_first(values, index, width - delay)
            own = larger_parts(
                add_parts(times_parts(entries, entries)) - both(_OWN_THRESHOLD * noise), zero()
            )
            variances = load(delays, delay) * of_beam + own * _OWN_WEIGHT
            gains = larger_parts(divide_parts(variances, variances + both(noise)), both(_LEAST_GAIN))
            trust = both(1.0) - larger_parts(both(1.0) - gains * _PRIOR_OVER_GAIN, zero())
            earlier = times_parts(load_first(prior.coefficients, index, width - delay) * prior.factor, trust)
            store_first(
                values, index, width - delay, (earlier + times_parts(entries - earlier, gains)) * gain
            )
            kept += times_parts(gains, leading(min(width - delay, LANES)))
    return total(kept).real * noise * gain * gain


@inline
def _layer_of(shrinker: Shrinker, coefficients: np.ndarray, order: int) -> Window:
    num_delays = count_delays(shrinker.axes)
    return Window(coefficients, order * len(shrinker.marginals.beams) * num_delays, num_delays)


@kernel
def _measure(
    shrinker: Shrinker,
    classes: Classes,
    known: Noise,
    projection: Projection,
    coefficients: np.ndarray,
    order: int,
) -> tuple[float, float]:
    """The noise in one coefficient of a layer, and the energy of that layer's signal."""
    marginals, width, layer = shrinker.marginals, projection.width, _layer_of(shrinker, coefficients, order)
    profile = first_profile(projection.num_rows // len(marginals.beams)) + order
    weak = take_marginals(shrinker.axes, classes, profile, layer, width, marginals)
    noise, share = measure_noise(marginals, weak, width, _evidence(shrinker, known, projection, order))
    in_use = (mean_over(marginals.delays, 0, width) - noise * len(marginals.beams)) * width
    return noise, max(1 - share, in_use, noise * math.sqrt(len(marginals.beams) * width))


@inline
def leave_noise_in(
    shrinker: Shrinker, classes: Classes, known: Noise, projection: Projection, coefficients: np.ndarray
) -> Purity:
    noise, energy = _measure(shrinker, classes, known, projection, coefficients, 0)
    return Purity(energy, noise, 0.0)


@kernel
def shrink_layers(
    shrinker: Shrinker,
    classes: Classes,
    known: Noise,
    projection: Projection,
    prior: Prior,
    coefficients: np.ndarray,
) -> Purity:
    """In place."""
    keep_apart()
    energy = uncertainty = 0.0
    for order in range(projection.num_rows // len(shrinker.marginals.beams)):
        noise, signal = 0.0, 1.0
        if known.most * at(known.gains, order) > _WORTH_MEASURING:
            noise, signal = _measure(shrinker, classes, known, projection, coefficients, order)
        gain = 1 / math.sqrt(signal) if shrinker.restores_energy else 1.0
        if noise > _NEGLIGIBLE:
            layer = _layer_of(shrinker, coefficients, order)
            uncertainty += shrink(layer, projection.width, shrinker.marginals, noise, gain, prior)
        energy += signal * gain * gain
    return Purity(energy, 0.0, uncertainty)
