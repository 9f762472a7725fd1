"""From a model's tables to a kernel with scratch of its own.

This is the one place that says which buffers share memory. Each is taken for the stages that it lives
through, and the arena overlays those that never meet. Small ones have memory of their own.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._compute.jit import inline, kernel
from ...._compute.simd.vector import LANES
from ...._compute.structs.arena import NUM_STAGES, Arena, during, reserve, take, take_complex
from ...._compute.structs.buffers import round_up
from ...._dsp.cell_noise import new_cell_scratch
from ...._format.geometry import MAX_RANK, MAX_UE_ANTENNAS
from ..bitstream.coefficients import NUM_SLOTS, Coder, new_slots
from ..bitstream.contexts import Contexts
from ..bitstream.range_coder import new_tape
from ..bitstream.scan import new_scan
from ..decoder import AdaptiveDecoder
from ..encoder import AdaptiveEncoder
from ..quantise.anchors import Anchoring
from ..quantise.forecast import new_energies
from ..quantise.rate_control import Quantiser
from ..reconstruction import Stages
from ..source.channel import ChannelSource
from ..source.estimate import Denoiser, Grids
from ..source.lanczos import new_lanczos, new_mode_buffers
from ..source.mean_delay import new_timing_search
from ..source.phases import alignment_scratch_size
from ..source.precoder import LayerFinder, PrecoderSource
from ..source.rank import new_rank_scratch
from ..source.sinr import new_sinr_scratch
from ..transform.chain import Transform
from ..transform.klt import new_klt_scratch
from ..transform.quiet import new_marginals
from ..transform.shrinkage import Shrinker
from .parameters import Parameters, noise_left_in
from .settings import step_rule
from .tables import Tables

# Of a path into each quiet cell, times the number of cells. The second is for a narrow band, which has few
# quiet delays, and for a cell whose training set was clean, where a floor is more likely echoes.
_LEAKAGE, _WARY_LEAKAGE, _NARROW_BAND = 0.5, 3.0, 16
_MOST_TAIL = 0.15  # of the energy, after the head of the delays, in a cell that leaves most of them empty

# The stages that a buffer lives through. The inverse of a transform's step counts as that step.
(
    DENOISE,
    FIND_MODES,
    TO_ANTENNAS,
    CHOOSE_RANK,
    PROJECT,  # with the source's alignment, and the error and the SINR
    STEER,
    ROTATE,  # with the choice of classes, and shrinkage
    QUANTISE,  # from the residual and the scan to a body, or back
) = (1 << stage for stage in range(NUM_STAGES))
_CODING = PROJECT | STEER | ROTATE | QUANTISE


class _Coding(NamedTuple):
    """An encoder's parts that are the same for both sources. They come first, which packs the arena best."""

    inter: np.ndarray
    intra: np.ndarray
    quantiser: Quantiser
    transform: Transform
    coder: Coder


@kernel
def new_channel_encoder(model: Parameters, tables: Tables, arena: Arena) -> AdaptiveEncoder:
    coding, source = _coding(model, tables, arena), _channel_source(model, tables, arena, True)
    channel = take_complex(arena.own, len(tables.panel.calibration) * model.num_columns)
    return _encoder(model, tables, arena, coding, source, channel)


@kernel
def new_precoder_encoder(model: Parameters, tables: Tables, grids: Grids, arena: Arena) -> AdaptiveEncoder:
    coding, (aligned, synthesised, line) = _coding(model, tables, arena), _layers(model, arena, True)
    subband, usual = model.summary.subband, model.noise_share - noise_left_in(model)
    finder = new_finder(
        grids, arena, subband, model.settings.max_rank, _quiet_level(model, tables, grids), usual
    )
    source = PrecoderSource(subband, finder, aligned, synthesised, line)
    return _encoder(model, tables, arena, coding, source, finder.denoiser.cells)


@kernel
def new_channel_decoder(model: Parameters, tables: Tables, arena: Arena) -> AdaptiveDecoder:
    return _decoder(model, tables, arena, _channel_source(model, tables, arena, False))


@kernel
def new_precoder_decoder(model: Parameters, tables: Tables, arena: Arena) -> AdaptiveDecoder:
    aligned, synthesised, line = _layers(model, arena, False)
    source = PrecoderSource(model.summary.subband, None, aligned, synthesised, line)  # type: ignore[arg-type]
    return _decoder(model, tables, arena, source)


@kernel
def new_finder(
    grids: Grids, arena: Arena, subband: int, max_rank: int, quiet_level: float, usual_noise: float
) -> LayerFinder:
    grid, num_antennas, (shared, own) = grids.estimate, len(grids.antenna_places), arena
    num_subbands, width = -(-grid.num_subcarriers // subband), MAX_UE_ANTENNAS * subband
    # The cells turn into beams where they lie, at the bottom of both stages' stacks.
    cells = take_complex(during(shared, DENOISE), MAX_UE_ANTENNAS * grid.num_halves * grid.num_cells)
    reserve(during(shared, FIND_MODES), MAX_UE_ANTENNAS * num_antennas * len(grid.window) * cells.itemsize)
    lanczos = new_lanczos(during(shared, FIND_MODES), own, subband, num_antennas, width, max_rank)
    scratch = new_cell_scratch(during(shared, DENOISE | TO_ANTENNAS), grid)
    rank_scratch = new_rank_scratch(during(shared, CHOOSE_RANK), width)
    sinr_scratch = new_sinr_scratch(during(shared, PROJECT))
    modes = new_mode_buffers(during(shared, ~DENOISE), own, num_antennas, num_subbands, width, max_rank)
    places = take(own, (num_antennas,), np.int32)
    denoiser = Denoiser(grids, subband, quiet_level, usual_noise, cells, scratch, places)
    return LayerFinder(denoiser, lanczos, modes, rank_scratch, sinr_scratch)


@inline
def _count_rows(model: Parameters) -> int:
    """Layers times antennas, at the highest rank."""
    return model.settings.max_rank * model.summary.sides.num_x * model.summary.sides.num_y


@inline
def _count_coefficients(model: Parameters) -> int:
    return _count_rows(model) * model.num_delays


@kernel
def _coding(model: Parameters, tables: Tables, arena: Arena) -> _Coding:
    size, room = _count_coefficients(model), during(arena.shared, _CODING)
    inter, intra = take_complex(room, size + LANES), take_complex(room, size + LANES)
    residual, energies = take_complex(room, size + LANES), new_energies(during(room, QUANTISE), size)
    quantiser = Quantiser(step_rule(model.settings), tables.syntax, residual, energies)
    transform = _transform(model, tables, arena)
    # A nonzero has a sign, so it takes a bit at least, and in any model worth having more than three.
    coder = _coder(model, tables, arena, NUM_SLOTS, model.summary.max_bits // 3)
    return _Coding(inter, intra, quantiser, transform, coder)


@kernel
def _encoder(
    model: Parameters, tables: Tables, arena: Arena, coding: _Coding, source: Any, channel: np.ndarray
) -> AdaptiveEncoder:
    marginals = new_marginals(
        arena.own, coding.transform.num_antennas, model.num_delays, model.num_columns, model.head
    )
    last_level = tables.levels.last_delay * model.num_columns / model.num_delays
    shrinker = Shrinker(tables.axes, last_level, int(noise_left_in(model) == 0), marginals)
    stages = _stages(model, tables, source, coding.transform, coding.coder)
    return AdaptiveEncoder(channel, stages, shrinker, coding.inter, coding.intra, coding.quantiser)


@kernel
def _decoder(model: Parameters, tables: Tables, arena: Arena, source: Any) -> AdaptiveDecoder:
    transform, coder = (
        _transform(model, tables, arena),
        _coder(model, tables, arena, 1, model.summary.max_bits),
    )
    coefficients = take_complex(arena.own, _count_coefficients(model))
    return AdaptiveDecoder(_stages(model, tables, source, transform, coder), coefficients)


@kernel
def _stages(model: Parameters, tables: Tables, source: Any, transform: Transform, coder: Coder) -> Stages:
    settings, noise = model.settings, noise_left_in(model) / (transform.num_antennas * model.num_columns)
    anchoring = Anchoring(transform.num_antennas * model.num_delays, settings.choice_bits)
    return Stages(
        source, transform, tables.weights, anchoring, step_rule(settings), noise, tables.syntax, coder
    )


@kernel
def _channel_source(model: Parameters, tables: Tables, arena: Arena, encoding: bool) -> ChannelSource:
    settings, stride = model.settings, round_up(model.num_columns, LANES)
    return ChannelSource(
        new_timing_search(arena.own, settings.timing_bits, settings.usual_timing, settings.timing_lag),
        model.noise_share,
        tables.unit_gain,
        1 - noise_left_in(model),
        take(during(arena.shared, PROJECT), (_count_rows(model) * encoding, stride), np.complex64),
        take_complex(arena.own, stride),
    )


@kernel
def _layers(model: Parameters, arena: Arena, encoding: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A precoder source's buffers."""
    num_rows, stride, room = (
        _count_rows(model),
        round_up(model.num_columns, LANES),
        during(arena.shared, PROJECT),
    )
    return (
        take(room, (num_rows * encoding, stride), np.complex64),
        take(during(room, _CODING & ~QUANTISE), (num_rows, stride), np.complex64),
        take_complex(room, alignment_scratch_size(num_rows // model.settings.max_rank, stride)),
    )


@kernel
def _quiet_level(model: Parameters, tables: Tables, grids: Grids) -> float:
    """The signal's usual power in an estimate's quiet cells, over its mean, by the layers' classes."""
    grid, levels = grids.estimate, tables.levels
    # The beams of a DFT leak where those of a KLT do not, and a subband sees only the early delays.
    level = min(max(levels.weak_beams, 2 / grid.num_beams), 1) * levels.late_delays / model.summary.subband**2
    is_clean = model.settings.measures_noise > 0 and model.noise_share == 0
    leakage = _WARY_LEAKAGE if is_clean or grid.num_subcarriers < _NARROW_BAND else _LEAKAGE
    return max(level, leakage / (grid.num_beams * grid.num_subcarriers))


@inline
def _leaves_delays_empty(model: Parameters, tables: Tables) -> bool:
    """Only then can a noise floor be told from a long tail of echoes."""
    tail = tables.levels.after_head * (1 - (model.head - 1) / model.num_delays)
    return 2 * model.num_delays <= model.num_columns and tail < _MOST_TAIL and not model.summary.subband


@kernel
def _transform(model: Parameters, tables: Tables, arena: Arena) -> Transform:
    num_antennas, size, (shared, own) = (
        len(tables.panel.calibration),
        _count_coefficients(model) + LANES,
        arena,
    )
    is_sparse = model.settings.measures_noise > 0 and _leaves_delays_empty(model, tables)
    projected = take_complex(during(shared, STEER | PROJECT), size)
    steered = take_complex(during(shared, STEER | ROTATE), size)
    return Transform(
        num_antennas,
        model.num_columns,
        tables.panel,
        tables.basis,
        tables.axes,
        1.0 if is_sparse else noise_left_in(model),
        take_complex(own, num_antennas),
        take_complex(own, model.num_columns // 2),
        take_complex(during(shared, PROJECT), _count_rows(model) * model.num_columns),
        projected,
        steered,
        new_klt_scratch(own, tables.axes, take_complex(during(shared, ROTATE), size)),
    )


@kernel
def _coder(model: Parameters, tables: Tables, arena: Arena, num_slots: int, most_nonzeros: int) -> Coder:
    size, max_rank = _count_coefficients(model), model.settings.max_rank
    num_beams, (starts, costs, updates, centroids, _) = (
        tables.panel.num_x * tables.panel.num_y,
        tables.contexts,
    )
    scan = new_scan(during(arena.shared, QUANTISE), max(size, MAX_RANK), max_rank, num_beams)
    offsets = take(arena.own, (num_beams + max_rank * model.num_delays,), np.int64)
    scanned, nonzeros = new_slots(during(arena.shared, _CODING), num_slots, size, most_nonzeros)
    contexts, tape = (
        Contexts(starts, costs, updates, centroids, offsets),
        new_tape(arena.own, model.summary.max_bits),
    )
    return Coder(scan, contexts, model.settings.reach, scanned, nonzeros, tape)
