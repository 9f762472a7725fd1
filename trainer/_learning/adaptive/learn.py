"""The adaptive codec's offline stage: a delay basis, the panel's phases, classes, and the coder."""

from typing import NamedTuple

import numpy as np

from csifb_kernel import Model
from csifb_kernel._codecs.adaptive.learning import MIN_BITS, TURN, Settings
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import MAX_BITS

from ..job import Job
from .alignment import usual_timing
from .closed_loop import refit_coder
from .covariances import DELAY, Signals, X, Y
from .delays import HEAD, learn_delay_basis
from .folding import unfolded
from .header import prior_header_model, stream_weights
from .mixtures import learn_axis
from .panel import count_polarisations, count_steering_bits, learn_calibration, steer
from .probabilities import prior_model
from .sources import Layers, WholeChannels
from .writer import Learnt, count_header_symbols

_MOST_KEPT_ENTRIES = 1 << 25
_MOST_KEPT_SAMPLES = 20_000
_CODED_SAMPLES, _CODED_ENTRIES, _CLOSED_LOOP_ROUNDS = 2000, 1 << 24, 4
_LEAST_EMPTY_DELAYS = 4
_OVER_WATER = 10  # the first guess, which the closed loop corrects
_CUTS = (256, 96, 48)  # between the tiers of length


class _Sample(NamedTuple):
    """A random part of the set."""

    projected: np.ndarray  # [report, layer, antenna, delay]
    noise: np.ndarray  # per report: the power outside the delay basis
    timings: np.ndarray
    reports: np.ndarray  # fewer, and whole


def _draw_sample(source: WholeChannels | Layers, basis: np.ndarray, rng: np.random.Generator) -> _Sample:
    (num_columns, num_delays), order, parts = basis.shape, rng.permutation(source.count), []
    for block in source.walk("Projecting"):
        places, order = np.split(order, [len(block.reports)])
        kept = places < min(
            _MOST_KEPT_SAMPLES, _MOST_KEPT_ENTRIES // (block.signals[0, ..., 0].size * num_delays)
        )
        projected = block.signals[kept] @ basis.conj()
        outside = num_columns - np.vecdot(projected, projected).real.mean(axis=(1, 2))
        reports = block.reports[places < min(_CODED_SAMPLES, _CODED_ENTRIES // block.reports[0].size + 1)]
        parts.append(
            (
                projected,
                np.maximum(outside, 0) / max(num_columns - num_delays, 1),
                block.timings[kept],
                reports,
            )
        )
    return _Sample(*map(np.concatenate, zip(*parts, strict=True)))


def _choose_settings(
    job: Job, source: WholeChannels | Layers, sample: _Sample
) -> tuple[Settings, np.ndarray]:
    """With each antenna's phase."""
    tensors = sample.projected[:, 0, :, :HEAD].reshape(len(sample.projected), *job.geometry.array, -1)
    polarisations = count_polarisations(tensors)
    phases = np.rint(np.angle(learn_calibration(tensors, polarisations)) * (TURN / (2 * np.pi)))
    settings = Settings(
        polarisations if job.subband else 1,  # whole channels do better with one class for both
        source.max_rank,
        measures_noise=True,
        over_water=_OVER_WATER,
        water=source.style.water,
        cuts=_CUTS,
        step_order=1,
    )
    if job.subband:
        steering_bits = count_steering_bits(job.geometry.array[0] // polarisations)
        choice_bits = tuple(polarisations - 1 + extra for extra in (0, 1, 1, 2))
        return settings._replace(steering_bits=steering_bits, choice_bits=choice_bits), phases
    usual, near_saving = usual_timing(sample.timings, source.timing.bits)
    return settings._replace(
        timing_bits=source.timing.bits,
        usual_timing=usual,
        near_saving=near_saving,
        timing_lag=source.timing.lag,
    ), phases


def _steered(
    job: Job, settings: Settings, phases: np.ndarray, sample: _Sample, basis: np.ndarray, noise_share: float
) -> Signals:
    (count, num_layers, _, num_delays), (num_x, num_y) = sample.projected.shape, job.geometry.array
    shape = count, num_layers, settings.polarisations, num_x // settings.polarisations, num_y, num_delays
    tensors = (sample.projected * np.exp(-2j * np.pi / TURN * phases).astype(np.complex64)[:, None]).reshape(
        shape
    )
    by_rank = [steer(tensors[:, :rank], settings.steering_bits) for rank in range(1, num_layers + 1)]
    # What lies outside the basis tells the noisier users, and the whole set tells the noise from echoes.
    outside = sample.noise if len(basis) - num_delays >= _LEAST_EMPTY_DELAYS else np.ones(count, np.float32)
    noise = outside * min(noise_share / (float(outside.mean()) + 1e-30), 1.0)
    return Signals(by_rank, noise, min(HEAD, num_delays), np.array_equal(basis, basis[::-1].conj()))


def learn_adaptive(job: Job) -> Model:
    whole_number("for the adaptive codec, max_bits", job.max_bits, MIN_BITS, MAX_BITS)
    rng = np.random.default_rng(job.seed)
    source = Layers(job, job.subband) if job.subband else WholeChannels(job)
    blocks = (
        block.signals.reshape(-1, *block.signals.shape[2:])
        for block in source.walk("Finding the delay basis")
    )
    stored = learn_delay_basis(blocks, source.signal_noise, job.max_bits)
    basis = unfolded(stored.bases()[0])
    sample = _draw_sample(source, basis, rng)
    settings, phases = _choose_settings(job, source, sample)

    steered = _steered(job, settings, phases, sample, basis, source.signal_noise)
    axes = tuple(
        learn_axis(steered, axis, source.max_rank, source.style, rng)
        for axis in job.track((X, Y, DELAY), "Learning classes", 3)
    )

    learnt = Learnt(
        job.geometry.sides,
        job.max_bits,
        settings,
        phases,
        stream_weights(),
        job.subband or 0,
        source.noise_share,
        stored,
        axes,
        prior_model(),
        prior_header_model(count_header_symbols(settings, axes)),
    )
    for _ in job.track(range(_CLOSED_LOOP_ROUNDS), "Fitting the coder", _CLOSED_LOOP_ROUNDS):
        learnt = refit_coder(learnt, sample.reports, rng)
    return learnt.model()
