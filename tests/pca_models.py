"""Models of `pca` that no trainer writes."""

import numpy as np

from csifb_kernel._codecs.pca.load.spectra import as_values
from csifb_kernel._codecs.pca.load.unpacking import unpack_model
from csifb_kernel._compute.structs.arena import HEAP
from csifb_kernel._format.sections import read
from csifb_trainer._learning.pca.writer import Learnt, rounded
from tests.support import gaussian, trained


def as_learnt(model):
    """What the trainer had when it wrote this model."""
    stored = model._codec.parameters
    common, spectra, _, mean, _ = unpack_model(stored, HEAP, HEAP)
    settings = stored.spectra.value_bytes, stored.signal_gain, stored.is_shared
    order = read(stored.data, stored.order, HEAP)
    return Learnt(
        stored.summary.sides, spectra, *settings, mean, common.allocation.scales, order, common.codewords
    )


def with_second_component_near_the_first(distance):
    learnt = as_learnt(trained((4, 4), 64, eta=16))
    bins, values = learnt.spectra.bins, as_values(learnt.spectra.words)
    bins[1], values[1] = bins[0], values[0] + distance * np.abs(values[0]) * gaussian(values.shape[1])
    return learnt._replace(spectra=rounded(bins, values, 2), value_bytes=2).model()


def synthetic(sides, count, kept, depth=1, shared=True, seed=0):
    """Random components, which is the worst case for the tiles, with `depth` bits for each."""
    rng, size = np.random.default_rng(seed), int(np.prod(sides))
    bins = np.sort(
        [(first + rng.choice(size, kept, replace=False) * (kept > 1)) % size for first in range(count)]
    )
    spectra, num_codewords = (
        rounded(bins, gaussian(count, kept), 1),
        ((2 << depth) - 2) * (1 if shared else count),
    )
    mean, order = gaussian(size // sides[2], sides[2]) / 9, np.tile(np.arange(count), depth)
    return Learnt(
        sides, spectra, 1, 1.0, shared, mean, np.ones(count), order, gaussian(num_codewords)
    ).model()
