"""From a model's parameters to its kernels: tables that all threads share, and scratch for each."""

from typing import TYPE_CHECKING, cast

import numpy as np

from ..._compute.buffers import Room, aligned, as_tables, round_up, zeros
from ..._compute.vector import LANES
from ..._format.geometry import MAX_UE_ANTENNAS
from .bitstream.coefficients import Coder, new_slots
from .bitstream.contexts import Contexts
from .bitstream.range_coder import new_tape
from .bitstream.scan import new_scan
from .candidates import NUM_SLOTS
from .decoder import AdaptiveDecoder
from .encoder import AdaptiveEncoder
from .inter.prediction import Weights
from .quantise.forecast import new_energies
from .quantise.rate_control import Quantiser
from .source.anchors import Anchoring
from .source.channel import ChannelSource
from .source.finder import Finder, new_finder, new_grids
from .source.phases import alignment_scratch_size
from .source.precoder import PrecoderSource
from .stages import Stages
from .transform.chain import Transform
from .transform.delay import new_delay_basis
from .transform.klt import Axes, new_tensors
from .transform.noise import new_denoiser
from .transform.steering import new_panel
from .transform.timing import new_timing_search

if TYPE_CHECKING:
    from .codec import AdaptiveCodec


class KernelBuilder:
    """Makes one side's tables once. Each kernel that it returns has scratch of its own."""

    def __init__(self, codec: "AdaptiveCodec", *, encoding: bool) -> None:
        settings, (num_x, num_y, head) = codec.settings, (axis.bases.shape[1] for axis in codec.axes)
        self._codec, self._encoding = codec, encoding
        self._panel = new_panel(num_x, num_y, settings.calibration, settings.steering_bits)
        self._basis = new_delay_basis(codec.delay_basis, head, analyses=encoding or bool(codec.subband))
        self._axes = Axes(*(axis.tables(settings.water, encoding=encoding) for axis in codec.axes))
        values, gains, floors, leak = settings.weights
        self._weights = Weights(
            aligned(values, "f4"), aligned(gains, "i8"), aligned(floors, "i8"), float(leak)
        )
        self._contexts = codec.probabilities.tables()
        as_tables((self._panel, self._basis, self._axes, self._weights, self._contexts, codec.syntax))
        self._grids = new_grids(codec.geometry, codec.subband) if codec.subband and encoding else None
        self._num_columns, self._num_delays = codec.delay_basis.shape
        self._num_rows = settings.max_rank * codec.geometry.num_antennas
        self._num_coefficients = self._num_rows * self._num_delays
        self._stride = round_up(self._num_columns, LANES)

    def encoder(self) -> AdaptiveEncoder:
        codec, finder = self._codec, None
        if self._grids and codec.subband:
            # The finder's buffer takes the channel first, and the later stages' scratch last.
            finder = new_finder(self._grids, codec.subband, codec.settings.max_rank, MAX_UE_ANTENNAS)
            channel, room = finder.cells, Room(finder.cells)
        else:
            channel, room = zeros(codec.geometry.size), Room()
        stages = self._stages(finder, room)
        energies = new_energies(room, self._num_coefficients)
        return AdaptiveEncoder(channel, stages, Quantiser(codec.settings.rule, codec.syntax, energies))

    def decoder(self) -> AdaptiveDecoder:
        return AdaptiveDecoder(self._stages(None, Room()), self._codec.settings.rule)

    def _stages(self, finder: Finder | None, room: Room) -> Stages:
        source, transform, coder = self._source(finder, room), self._transform(room), self._coder(room)
        return Stages(source, transform, self._weights, self._codec.syntax, coder)

    def _source(self, finder: Finder | None, room: Room) -> ChannelSource | PrecoderSource:
        codec, settings, num_antennas = self._codec, self._codec.settings, self._codec.geometry.num_antennas
        synthesised = room.take((self._num_rows if self._encoding or codec.subband else 0, self._stride))
        if not codec.subband:
            return ChannelSource(settings.timing_bits, synthesised, zeros(self._stride))
        return PrecoderSource(
            codec.subband,
            Anchoring(num_antennas * self._num_delays, settings.choice_bits),
            synthesised,
            cast(Finder, finder),
            room.take(alignment_scratch_size(num_antennas, self._stride)),
        )

    def _transform(self, room: Room) -> Transform:
        codec, settings, panel = self._codec, self._codec.settings, self._panel
        tensor, spare, coefficients = (room.take(self._num_coefficients + LANES) for _ in range(3))
        transform = Transform(
            codec.geometry.num_antennas,
            self._num_columns,
            panel,
            self._basis,
            self._axes,
            int(settings.measures_noise),
            0.0 if settings.measures_noise else float(codec.noise_share),
            zeros(codec.geometry.num_antennas),
            zeros(self._num_columns // 2),
            room.take(self._num_rows * self._num_columns),
            new_tensors(self._axes, tensor, spare),
            coefficients,
        )
        if codec.subband:
            return transform._replace(beam_lags=zeros(panel.num_x))
        sizes = self._num_rows, self._num_columns, self._basis.head
        return transform._replace(
            timing_search=new_timing_search(settings.timing_bits, settings.usual_timing, settings.timing_lag),
            denoiser=new_denoiser((panel.num_x, panel.num_y), *sizes, codec.noise_share),
        )

    def _coder(self, room: Room) -> Coder:
        settings, max_bits = self._codec.settings, self._codec.max_bits
        num_beams = self._panel.num_x * self._panel.num_y
        offsets = zeros(num_beams + settings.max_rank * self._num_delays, np.int64)
        # A nonzero has a sign, so it takes a bit at least, and in any model worth having more than three.
        num_slots, most_nonzeros = (NUM_SLOTS, max_bits // 3) if self._encoding else (1, max_bits)
        return Coder(
            new_scan(room, self._num_coefficients, settings.max_rank, num_beams),
            Contexts(*self._contexts, offsets),
            settings.reach,
            *new_slots(room, num_slots, self._num_coefficients, most_nonzeros),
            new_tape(max_bits),
        )
