"""What both sides and both paths start from: the arrays of the file, Gram-Schmidt, and the allocation."""

import math
from typing import NamedTuple

import numpy as np

from ...._compute.jit import kernel, loop_kernel
from ...._compute.simd.vector import at
from ...._compute.structs.arena import Room, during, take, take_complex
from ...._compute.structs.packing import flat, part, recast
from ...._dsp.products import clear, copy
from ...._format.reader import little_endian, refuse_unless
from ...._format.sections import read
from ..bins import DftPlan, to_bins, work_size
from ..payload import MAX_DEPTH, Allocation
from .gram_schmidt import orthonormal_weights, row_start
from .parameters import Parameters, depth_of
from .plans import plan_dft
from .spectra import Spectra, read_spectra, value_of
from .tiling import Factors

# The stages of the work space, in their order. The last buffers of one give way to those of the next.
FACTORISE, PACK, QUANTISER = 1, 2, 4

_MOST_GROWTH = 1000.0  # of rounding errors in Gram-Schmidt. Beyond it a model is refused
_LOSS_OVER_BOUND = 1.5  # of a codebook, over halving a Gaussian's error with each bit


class Common(NamedTuple):
    """What every kernel keeps."""

    allocation: Allocation
    book_starts: np.ndarray
    codewords: np.ndarray
    mean_energy: float
    outside: float  # the energy that neither the mean nor a component holds


class Unpacked(NamedTuple):
    """All but the first lie in the work space."""

    common: Common
    spectra: Spectra
    factors: Factors  # whose triangle lasts only until something is taken for the next stage
    mean: np.ndarray  # [antenna, subcarrier]
    growth: float  # of rounding errors in Gram-Schmidt


@kernel
def new_allocation(model: Parameters, room: Room) -> tuple[Allocation, np.ndarray]:
    """With no offsets yet, and with where each codebook starts."""
    count, max_bits, loss = model.spectra.num_components, model.summary.max_bits, 0.0
    deeper, first_book = take(room, (max_bits + 1, MAX_DEPTH + 1), np.int16), take(room, (count,), np.int64)
    scales, losses = read(model.data, model.scales, room), take(room, (max_bits + 1,), np.float32)
    for bit in range(max_bits):
        component = little_endian(model.data, model.order.start + 2 * bit, 2)
        depth, variance = depth_of(deeper[bit], component), float(np.float64(scales[component])) ** 2
        copy(deeper[bit], MAX_DEPTH, deeper[bit + 1])
        deeper[bit + 1, depth] += 1
        loss += variance * (-1 / (2 << depth) if depth else 0.5)
        losses[bit + 1] = _LOSS_OVER_BOUND * loss
    book_starts, book = take(room, (model.num_books + 1,), np.int64), 0
    for component in range(1 if model.is_shared else count):
        first_book[component] = book
        for depth in range(depth_of(deeper[max_bits], component)):
            book_starts[book + 1], book = book_starts[book] + (2 << depth), book + 1
    return Allocation(deeper, first_book, scales, take_complex(room, count), losses), book_starts


@loop_kernel
def _project_mean(
    spectra: Spectra,
    weights: np.ndarray,
    mean: np.ndarray,
    dft: tuple[DftPlan, np.ndarray],
    work: np.ndarray,
    out: np.ndarray,
) -> float:
    """The mean's coefficients, which centring subtracts from a channel's. Returns its energy."""
    (plan, slots), kept = dft, spectra.bins.shape[1]
    bins = part(work, len(work) - len(plan.places), (len(plan.places),))
    clear(work, 0, len(work))
    energy = to_bins(plan, mean, work, bins)
    for component in range(len(out)):
        overlap = 0j
        for index in range(component * kept, (component + 1) * kept):
            overlap += value_of(at(spectra.words, index)).conjugate() * at(
                bins, at(slots, at(spectra.bins, index))
            )
        for later in range(component, len(out)):
            out[later] += (
                at(weights, row_start(later) + component).conjugate() * overlap * (1 / math.sqrt(mean.size))
            )
    return energy


@kernel
def unpack_model(model: Parameters, room: Room, work: Room) -> Unpacked:
    """Read the file's arrays, and run Gram-Schmidt on the spectra."""
    data, sides, size = model.data, model.summary.sides, model.spectra.size
    shape, early = (sides.num_x * sides.num_y, sides.num_subcarriers), during(work, FACTORISE)
    mean = recast(read(data, model.mean, during(work, FACTORISE | PACK | QUANTISER)), 0, shape, np.complex64)
    spectra = read_spectra(data, model.spectra, during(work, FACTORISE | PACK))
    components = take(during(work, FACTORISE | PACK), spectra.bins.shape, np.uint16)
    for component in range(len(components)):
        components[component][:] = component
    codewords = recast(read(data, model.codewords, room), 0, (model.codewords.size // 2,), np.complex64)
    weights, chosen, growth = orthonormal_weights(spectra, size, _MOST_GROWTH, early)
    message = "the model's components are not independent: train the model again"
    refuse_unless(len(chosen) == len(components), message, ())
    (allocation, book_starts), dft = (
        new_allocation(model, room),
        plan_dft(sides, flat(spectra.bins), False, early, early),
    )
    scratch = take_complex(early, work_size(shape[0], shape[1]) + len(dft[0].places))
    mean_energy = _project_mean(spectra, weights, mean, dft, scratch, allocation.offsets)
    outside = size - mean_energy
    for scale in allocation.scales:
        outside -= float(np.float64(scale)) ** 2
    common = Common(allocation, book_starts, codewords, mean_energy, max(outside, 0.0))
    factors = Factors(weights, len(chosen), flat(components), flat(spectra.bins), flat(spectra.words))
    return Unpacked(common, spectra, factors, mean, growth)
