"""Choosing `eta` and the codebook for a small channel, by cross-validation on the training channels."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._progress import silent
from ..job import Job
from .codebooks import Effort
from .components import principal_components
from .pruning import prune
from .quantiser import learn_quantiser
from .spectral import SpectralSet


class Settings(NamedTuple):
    eta: float
    shared: bool  # one set of codebooks for all components


USUAL = Settings(16.0, True)
# By preference: a higher eta and a shared codebook make a smaller and faster model.
_ETAS = (16.0, 8.0, 4.0, 1.0, 32.0)
_CANDIDATES = [Settings(eta, shared) for eta in _ETAS for shared in (True, False)]
_NEGLIGIBLE_DB = 0.4  # the NMSE that is given up for an earlier candidate
_SHARES_OF_MAX_BITS = (1 / 16, 1 / 4, 1 / 2, 1)
_FOLDS = 5
# Neighbours in a set are often one user, so each fold holds out a few runs of them.
_RUNS_PER_FOLD = 4
# Folds are run until this many channels were held out. More would steady the choice, and slow it.
_ENOUGH_HELD_OUT = 100
_MOST_SAMPLES = 10_000
# The trials need thousands of codebooks, and only rank the candidates. So they keep k-means' start.
_TRIAL = Effort(points=128, distances=0)


def _held_out_errors(
    seen: np.ndarray, held_out: np.ndarray, job: Job, count: int, noise_share: float
) -> np.ndarray:
    """Summed errors [candidate, length] of models that are learnt from `seen` alone."""
    spectra, size = SpectralSet(lambda _: [seen]), job.geometry.size
    rng = np.random.default_rng(job.seed)
    components = principal_components(spectra, min(count, len(seen) - 1), size, noise_share, rng)
    centred = (held_out - spectra.mean).astype(np.complex128)
    errors = []
    for eta, candidates in itertools.groupby(_CANDIDATES, lambda settings: settings.eta):
        basis = prune(components, size, eta)
        known = basis.project(spectra.centred(basis.bins, "Projecting"))
        unknown = basis.project([centred[:, basis.bins]])
        outside = np.vdot(centred, centred).real - np.vdot(unknown, unknown).real
        for _, shared in candidates:
            quantiser = learn_quantiser(known, job.max_bits, shared, _TRIAL, silent)
            for share in _SHARES_OF_MAX_BITS:
                bits = max(1, round(share * job.max_bits))
                error = max(outside, 0) + quantiser.squared_error(unknown, bits)
                # Stein's estimate of the error against the clean channel: noise that is not sent
                # is no error, and noise that is sent is one.
                sent = len(held_out) * noise_share * np.sum(1 - 0.5 ** np.bincount(quantiser.order[:bits]))
                errors.append(max(error - held_out.size * noise_share + sent, 0) + sent)
    return np.reshape(errors, (len(_CANDIDATES), -1))


def choose_settings(job: Job, spectra: SpectralSet, count: int, noise_share: float) -> Settings:
    """The first candidate that is about as good as any, each judged where it lags most."""
    if spectra.num_samples < _FOLDS:
        return Settings(1.0, True)
    rows = np.concatenate(list(spectra.centred(np.arange(spectra.size), "Holding out", _MOST_SAMPLES)))
    runs = min(_FOLDS * _RUNS_PER_FOLD, len(rows))
    fold_of_row = np.arange(len(rows)) * runs // len(rows) % _FOLDS
    num_folds = min(_FOLDS, -(-_FOLDS * _ENOUGH_HELD_OUT // len(rows)))
    errors = 1e-12 + sum(
        _held_out_errors(rows[fold_of_row != fold], rows[fold_of_row == fold], job, count, noise_share)
        for fold in job.track(range(num_folds), "Choosing eta and the codebook", num_folds)
    )
    lags = 10 * np.log10(errors / np.min(errors, axis=0)).max(axis=1)
    return _CANDIDATES[np.flatnonzero(lags <= lags.min() + _NEGLIGIBLE_DB)[0]]
