"""The paper's offline stage, step by step."""

import itertools
import math
import numbers

import numpy as np
import scipy.fft

from csifb_kernel import CsifbError, Model
from csifb_kernel._codecs.pca.learning import MAX_COMPONENTS

from ..job import Job
from ..noise_floor import estimate_noise_share
from .choice import USUAL, Settings, choose_settings
from .codebooks import Effort
from .components import principal_components
from .jitter import warn_if_timing_is_spread
from .limits import check_capacity, check_memory
from .pruning import count_kept, prune
from .quantiser import learn_quantiser
from .spectral import SpectralSet, walk_spectra
from .writer import Learnt

CODEBOOKS = ("shared", "per-component")
# Sets how many components are found at first. Too many waste time, and too few cost another round.
_USUAL_BITS_PER_COMPONENT = 4
# A larger channel does well with the usual settings, and its trials would take long.
_MOST_ENTRIES_FOR_CHOICE = 2048
_MOST_PROJECTED_SAMPLES = 20_000  # bounds the memory and time that the quantiser takes
# Training time against distortion. There are twelve shared codebooks, or thousands of components' own.
_SHARED_EFFORT = Effort(points=8192, distances=1e8)
_OWN_EFFORT = Effort(points=512, distances=1e6)


def _given_settings(eta: float | None, codebook: str | None) -> Settings:
    if codebook is not None and codebook not in CODEBOOKS:
        raise CsifbError(f"there is no codebook {codebook!r}: choose {' or '.join(CODEBOOKS)}")
    if eta is not None and not (isinstance(eta, numbers.Real) and math.isfinite(eta) and eta >= 1):
        raise CsifbError(f"eta must be a number of at least 1, not {eta!r}: 1 prunes nothing, 16 is usual")
    return Settings(USUAL.eta if eta is None else float(eta), codebook != "per-component")


def learn_pca(job: Job, eta: float | None = None, codebook: str | None = None) -> Model:
    """A channel h is coded as z[n] = v[n]^H (h - mean), with each z[n] sent as its nearest codeword.

    The components v[n] come from PCA, pruning in the DFT domain and Gram-Schmidt.
    """
    settings, geometry, size = _given_settings(eta, codebook), job.geometry, job.geometry.size
    if job.subband is not None:
        raise CsifbError("the pca codec has no precoder mode: use subband with codec 'adaptive'")
    check_capacity(job)
    most = min(job.num_samples - 1, size, job.max_bits, MAX_COMPONENTS)
    count = min(most, job.max_bits // _USUAL_BITS_PER_COMPONENT + 32)
    check_memory(job, count, count_kept(size, settings.eta))

    noise_share, spectra = (
        estimate_noise_share(job.blocks("Estimating the noise")),
        SpectralSet(walk_spectra(job)),
    )
    warn_if_timing_is_spread(job)
    if eta is None and codebook is None and size <= _MOST_ENTRIES_FOR_CHOICE:
        settings = choose_settings(job, spectra, count, noise_share)
    kept, rng = count_kept(size, settings.eta), np.random.default_rng(job.seed)
    effort = _SHARED_EFFORT if settings.shared else _OWN_EFFORT
    while True:
        basis = prune(principal_components(spectra, count, kept, noise_share, rng), size, settings.eta)
        coefficients = basis.project(spectra.centred(basis.bins, "Projecting", _MOST_PROJECTED_SAMPLES))
        scales, order, codebooks = learn_quantiser(
            coefficients, job.max_bits, settings.shared, effort, job.track
        )
        if len(scales) < len(basis.weights) or count == most:
            break
        count = min(most, 2 * count)  # every component got bits, so more might have
        check_memory(job, count, kept)
    if len(order) < job.max_bits:
        raise CsifbError(
            f"pruning leaves {len(scales)} independent components, enough for {len(order)} bits: "
            "lower eta or max_bits"
        )
    return Learnt(
        geometry.sides,
        basis.spectra,
        basis.value_bytes,
        1 / math.sqrt(1 - noise_share),
        settings.shared,
        scipy.fft.ifftn(spectra.mean.reshape(*geometry.array, -1), norm="ortho").reshape(geometry.shape),
        scales,
        order,
        np.concatenate(codebooks[0] if settings.shared else list(itertools.chain(*codebooks))),
    ).model()
