"""One slot of multi-user transmission: precoding, link adaptation, LDPC coding and detection."""

from functools import cache

import numpy as np
import torch
from sionna.phy.channel import ApplyOFDMChannel
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.mimo import StreamManagement, rzf_precoding_matrix
from sionna.phy.nr.utils import decode_mcs_index
from sionna.phy.ofdm import LMMSEEqualizer, LSChannelEstimator, PilotPattern, ResourceGrid, ResourceGridMapper
from sionna.sys import InnerLoopLinkAdaptation

from .cell import NUM_TONES, TONE_SPACING_HZ

NUM_USERS = 4
_DATA_SYMBOLS = 6
_DATA_ELEMENTS = _DATA_SYMBOLS * NUM_TONES
_MCS_TABLE, _PDSCH = 2, 1  # TS 38.214 Table 5.1.3.1-2, up to 256-QAM
_DROPS_PER_BATCH = 32


class _Code:
    """One modulation and coding scheme, with one codeword in a slot."""

    def __init__(self, mcs: int) -> None:
        order, rate = decode_mcs_index(mcs, _MCS_TABLE, is_pusch=False)
        order, length = int(order), int(order) * _DATA_ELEMENTS
        self.encoder = LDPC5GEncoder(int(length * rate), length, order)
        self.decoder = LDPC5GDecoder(self.encoder)
        self.mapper, self.demapper = Mapper("qam", order), Demapper("app", "qam", order)


_code = cache(_Code)


def _grid() -> ResourceGrid:
    """Each user's pilots have a symbol to themselves, so no estimate straddles two precoders."""
    shape = (NUM_USERS, _DATA_SYMBOLS + NUM_USERS, NUM_TONES)
    mask = np.zeros((1, *shape), bool)
    mask[:, :, :NUM_USERS] = True
    pilots = np.repeat(np.eye(NUM_USERS, dtype=np.complex64), NUM_TONES, axis=1)[None]
    pattern = PilotPattern(mask, pilots, normalize=True)
    return ResourceGrid(shape[1], NUM_TONES, TONE_SPACING_HZ, 1, NUM_USERS, pilot_pattern=pattern)


class Downlink:
    def __init__(self) -> None:
        grid = _grid()
        self._to_grid, self._channel = ResourceGridMapper(grid), ApplyOFDMChannel()
        self._estimator = LSChannelEstimator(grid)
        self._equaliser = LMMSEEqualizer(grid, StreamManagement(np.ones((NUM_USERS, 1), int), NUM_USERS))
        self._adaptation, self._source = InnerLoopLinkAdaptation(), BinarySource()

    def deliver(self, channels: np.ndarray, layers: np.ndarray, snr_db: float) -> np.ndarray:
        """Each drop's delivered bits per data resource element. A drop is NUM_USERS users in a row.

        `channels` [user, ue_antenna, antenna, subcarrier] carry the slot, and the base station knows only
        `layers` [user, antenna, subcarrier].
        """
        device, noise = self._channel.device, 10 ** (-snr_db / 10)
        batches = (
            torch.as_tensor(part, device=device).unflatten(0, (-1, NUM_USERS)).split(_DROPS_PER_BATCH)
            for part in (channels, layers)
        )
        links = [self._precoded(*batch, noise) for batch in zip(*batches, strict=True)]
        schemes = torch.cat([self._adapt(link, noise) for link in links])
        groups = [(_code(int(mcs)), schemes == mcs) for mcs in schemes.unique()]

        messages = [self._source([int(users.sum()), code.encoder.k]) for code, users in groups]
        sent = torch.zeros(*schemes.shape, _DATA_ELEMENTS, dtype=torch.complex64, device=device)
        for (code, users), message in zip(groups, messages, strict=True):
            sent[users] = code.mapper(code.encoder(message))
        heard = [
            self._detect(*batch, noise) for batch in zip(links, sent.split(_DROPS_PER_BATCH), strict=True)
        ]
        symbols, variances = map(torch.cat, zip(*heard, strict=True))

        delivered = torch.zeros(schemes.shape, device=device)
        for (code, users), message in zip(groups, messages, strict=True):
            decoded = code.decoder(code.demapper(symbols[users], variances[users]))
            delivered[users] = (decoded == message).all(dim=1) * float(code.encoder.k)
        return delivered.sum(dim=1).cpu().numpy() / _DATA_ELEMENTS

    @staticmethod
    def _precoded(channels: torch.Tensor, layers: torch.Tensor, noise: float) -> torch.Tensor:
        """The channel from each stream, in Sionna's axes, at a total power of 1."""
        # A layer stands for a row of the channel. Sionna's precoder takes its conjugate.
        beams = rzf_precoding_matrix(layers.permute(0, 3, 1, 2), alpha=NUM_USERS * noise)
        links = torch.einsum("duraf,dfas->dursf", channels, beams) / NUM_USERS**0.5
        return links[:, :, :, None, :, None]

    def _detect(self, links: torch.Tensor, sent: torch.Tensor, noise: float) -> tuple[torch.Tensor, ...]:
        """Equalised symbols and their error variances, as [drop, user, element]."""
        power = torch.tensor(noise, device=links.device)
        received = self._channel(self._to_grid(sent[:, None]), links, power)
        return tuple(
            part[:, 0] for part in self._equaliser(received, *self._estimator(received, power), power)
        )

    def _adapt(self, links: torch.Tensor, noise: float) -> torch.Tensor:
        """Each user's MCS, from the SINR that its receiver estimates on pilots alone."""
        _, variances = self._detect(links, links.new_zeros(len(links), NUM_USERS, _DATA_ELEMENTS), noise)
        sinrs = 1 / variances.unflatten(2, (_DATA_SYMBOLS, NUM_TONES)).permute(0, 2, 3, 1)
        return self._adaptation(sinr=sinrs[..., None], mcs_table_index=_MCS_TABLE, mcs_category=_PDSCH)
