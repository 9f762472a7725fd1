"""What the standard fixes: the legal settings, a report's fields, and the precoder that they stand for.

TS 38.214 V19.4.0, sections 5.2.2.2.5 (Rel-16, up to 32 ports) and 5.2.2.2.5a (Rel-19, up to 128).
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csifb_kernel import CsifbError

from ..layers import unit

MAX_RANK = 4
REFERENCE_AMPLITUDES = 2.0 ** (np.arange(-14, 1) / 4)  # Table 5.2.2.2.5-2, without the reserved entry
AMPLITUDES = 2.0 ** (np.arange(-7, 1) / 2)  # Table 5.2.2.2.5-3
PHASORS = np.exp(2j * np.pi * np.arange(16) / 16)
# Table 5.2.2.2.5-1: paramCombination to L, p at ranks 1 and 2, p at ranks 3 and 4, and beta.
_COMBINATIONS = {
    1: (2, 1 / 4, 1 / 8, 1 / 4),
    2: (2, 1 / 4, 1 / 8, 1 / 2),
    3: (4, 1 / 4, 1 / 8, 1 / 4),
    4: (4, 1 / 4, 1 / 8, 1 / 2),
    5: (4, 1 / 4, 1 / 4, 3 / 4),
    6: (4, 1 / 2, 1 / 4, 1 / 2),
    7: (6, 1 / 4, 0, 1 / 2),
    8: (6, 1 / 4, 0, 3 / 4),
}
# Tables 5.2.2.2.1-2 and 5.2.2.2.1a-1: N2 to the N1 that it comes with.
_PANELS = {1: (2, 4, 6, 8, 12, 16), 2: (2, 3, 4, 6, 8, 16), 3: (4, 8), 4: (4, 6, 8, 16), 8: (8,)}
_OVERSAMPLING = 4
# Table 5.2.1.4-2 gives a report at most 19 subbands. At R = 2 all but one of them have two precoders.
_MOST_SUBBANDS, _MOST_PRECODERS = 19, 37


class Reports(NamedTuple):
    """The PMI fields of a batch of reports."""

    rotation: np.ndarray  # i_1,1: [sample]
    beams: np.ndarray  # i_1,2: [sample, L], among the rotation's orthogonal beams
    taps: np.ndarray  # i_1,5 and i_1,6: [sample, layer, M] delays, of which the first is 0
    bitmap: np.ndarray  # i_1,7: [sample, layer, 2L, M]
    strongest: np.ndarray  # i_1,8: [sample, layer], the row whose coefficient at tap 0 is exactly 1
    reference: np.ndarray  # i_2,3: [sample, layer], the amplitude of the other polarisation
    amplitudes: np.ndarray  # i_2,4: as the bitmap
    phases: np.ndarray  # i_2,5: as the bitmap


def _index_bits(choices: int) -> int:
    return (choices - 1).bit_length()


@dataclass(frozen=True)
class Codebook:
    """One setting at one rank. Ports are ordered [polarisation, n1, n2]."""

    combination: int
    panel: tuple[int, int]  # N1, N2
    num_subbands: int  # N3, the precoders
    rank: int
    precoders_per_subband: int = 1  # R, for each of the standard's CQI subbands

    def _taps_at(self, rank: int) -> int:
        share = _COMBINATIONS[self.combination][1 if rank <= 2 else 2]
        return math.ceil(share * self.num_subbands / self.precoders_per_subband)

    @property
    def num_beams(self) -> int:
        return _COMBINATIONS[self.combination][0]

    @property
    def num_taps(self) -> int:
        return self._taps_at(self.rank)

    @property
    def most_per_layer(self) -> int:
        """K0 nonzero coefficients, which at ranks 3 and 4 may be more than the bitmap holds."""
        return math.ceil(_COMBINATIONS[self.combination][3] * 2 * self.num_beams * self._taps_at(1))

    @property
    def most_kept(self) -> int:
        in_bitmaps = self.rank * 2 * self.num_beams * self.num_taps
        return min(min(self.rank, 2) * self.most_per_layer, in_bitmaps)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """L, M and K0. Settings that share them report the same precoders in the same bits."""
        return self.num_beams, self.num_taps, self.most_per_layer

    @property
    def is_legal(self) -> bool:
        num_ports = 2 * math.prod(self.panel)
        if self.precoders_per_subband == 1 and self.num_subbands > _MOST_SUBBANDS:
            return False
        if self.combination >= 7 and (num_ports < 32 or self.rank > 2 or self.precoders_per_subband == 2):
            return False
        return (self.combination <= 2 or num_ports > 4) and self.most_kept >= self.rank

    @cached_property
    def windows(self) -> np.ndarray:
        """[M_initial, tap]: whether the layers may use the tap."""
        if self.num_subbands <= _MOST_SUBBANDS:
            return np.ones((1, self.num_subbands), bool)
        width = 2 * self.num_taps
        return (np.arange(self.num_subbands) + np.arange(width)[:, None]) % self.num_subbands < width

    @property
    def bits(self) -> int:
        """The fields of TS 38.212 Table 6.3.2.1.2-1A, with every allowed coefficient in use."""
        shared = (
            _index_bits(len(self.rotations))
            + _index_bits(math.comb(math.prod(self.panel), self.num_beams))
            + _index_bits(len(self.windows))
        )
        per_layer = (
            _index_bits(math.comb(int(self.windows[0].sum()) - 1, self.num_taps - 1))
            + 2 * self.num_beams * self.num_taps
            + _index_bits(self.most_kept if self.rank == 1 else 2 * self.num_beams)
            + _index_bits(len(REFERENCE_AMPLITUDES))
        )
        per_coefficient = _index_bits(len(AMPLITUDES)) + _index_bits(len(PHASORS))
        return shared + self.rank * per_layer + (self.most_kept - self.rank) * per_coefficient

    @cached_property
    def rotations(self) -> np.ndarray:
        """[rotation, port of one polarisation, beam], each unitary."""

        def rotated_dfts(size: int) -> list[np.ndarray]:
            ports, turns = np.arange(size), range(_OVERSAMPLING if size > 1 else 1)
            return [np.exp(2j * np.pi * np.outer(ports, ports + q / _OVERSAMPLING) / size) for q in turns]

        pairs = itertools.product(*map(rotated_dfts, self.panel))
        return np.array([np.kron(*pair) for pair in pairs], np.complex64) / math.sqrt(math.prod(self.panel))

    @cached_property
    def delays(self) -> np.ndarray:
        """[tap, subband]."""
        steps = np.arange(self.num_subbands)
        return np.exp(2j * np.pi * np.outer(steps, steps) / self.num_subbands).astype(np.complex64)

    def is_weak(self, strongest: np.ndarray) -> np.ndarray:
        """[sample, layer, 2L, 1]: the rows of the polarisation that lacks the strongest coefficient."""
        polarisations = np.arange(2 * self.num_beams)[:, None] // self.num_beams
        return np.asarray(polarisations != strongest[..., None, None] // self.num_beams)

    def weights(self, reports: Reports) -> np.ndarray:
        """Each beam's weight in each subband, [sample, layer, 2L, subband], at unit norm per subband."""
        weak = REFERENCE_AMPLITUDES[reports.reference][..., None, None]
        sizes = np.where(self.is_weak(reports.strongest), weak, 1) * AMPLITUDES[reports.amplitudes]
        coefficients = (reports.bitmap * sizes * PHASORS[reports.phases]).astype(np.complex64)
        return unit(coefficients @ self.delays[reports.taps])

    def precoders(self, reports: Reports) -> np.ndarray:
        """Table 5.2.2.2.5-5, with each layer at norm 1: [sample, layer, port, subband]."""
        count = len(reports.rotation)
        beams = self.rotations[reports.rotation[:, None], :, reports.beams].swapaxes(1, 2)
        weights = self.weights(reports).reshape(count, self.rank, 2, self.num_beams, -1)
        return np.asarray(beams[:, None, None] @ weights).reshape(count, self.rank, -1, self.num_subbands)


def is_panel(panel: tuple[int, int]) -> bool:
    """Which side of a panel is called N1 is only a matter of numbering its ports."""
    return max(panel) in _PANELS.get(min(panel), ())


def legal_codebooks(array: tuple[int, int], num_subcarriers: int, subband: int, rank: int) -> list[Codebook]:
    """Shortest first. The two halves of `array` along x are the polarisations.

    A data set does not say how many resource blocks a precoder covers, so both values of R are
    offered wherever some bandwidth and reporting band would give this many precoders.
    """
    panel, num_subbands = (array[0] // 2, array[1]), -(-num_subcarriers // subband)
    if array[0] % 2 or not is_panel(panel):
        known = sorted((n1 * n2, 2 * n1, n2) for n2, longer in _PANELS.items() for n1 in longer)
        raise CsifbError(
            f"Type II cannot take a {array[0]}x{array[1]} array as a dual-polarised panel of the standard, "
            "with one polarisation in each half along x: use one of "
            + ", ".join(f"{nx}x{ny}" for _, nx, ny in known)
        )
    if num_subbands > _MOST_PRECODERS:
        raise CsifbError(
            f"Type II reports at most {_MOST_PRECODERS} subbands, not {num_subbands}: "
            f"use a subband of {-(-num_subcarriers // _MOST_PRECODERS)} subcarriers or more"
        )
    if not 1 <= rank <= MAX_RANK:
        raise CsifbError(f"Type II has no rank {rank}: choose one from 1 to {MAX_RANK}")
    distinct: dict[tuple[int, int, int], Codebook] = {}
    for precoders_per_subband, combination in itertools.product((1, 2), _COMBINATIONS):
        codebook = Codebook(combination, panel, num_subbands, rank, precoders_per_subband)
        if codebook.is_legal:
            distinct.setdefault(codebook.sizes, codebook)
    return sorted(distinct.values(), key=lambda one: one.bits)
