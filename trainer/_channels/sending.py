"""How UEs send their reports: apart or as streams, and at one length or at the lengths that they need."""

import numbers
from dataclasses import dataclass

import numpy as np

from csifb_kernel import CsifbError, Encoder
from csifb_kernel._api.reporter import Reporter
from csifb_kernel._format.geometry import MAX_UE_ANTENNAS


def check_max_error(max_error: float | None) -> None:
    if max_error is not None and not (isinstance(max_error, numbers.Real) and 0 < max_error < 1):
        raise CsifbError(
            f"--max-error must be a number between 0 and 1, not {max_error!r}: it is 1 - SGCS, or an NMSE "
            "as a ratio, so -10 dB is 0.1"
        )


@dataclass(frozen=True)
class Sending:
    encoder: Encoder
    rank: int | None = None
    stream: bool = False
    refresh: int | None = None  # counts only in a stream
    max_error: float | None = None  # with it, a length is the most that may be sent

    def __post_init__(self) -> None:
        """A model that has no ranks or no streams refuses here."""
        model = self.encoder.model
        if self.rank is not None:
            self.encoder.encode_batch(
                np.empty((0, MAX_UE_ANTENNAS, *model.shape)), model.max_bits, rank=self.rank
            )
        if self.stream:
            self.encoder.stream(self.refresh)

    @property
    def suits_batches(self) -> bool:
        return not self.stream and self.max_error is None


class Sender:
    """One UE, where reports do not suit batches. `shape` is that of its channels."""

    def __init__(self, sending: Sending, shape: tuple[int, ...]) -> None:
        self._sending, self._count, encoder = sending, 0, sending.encoder
        # A plain stream does not measure its error, and needs no kernel but the encoder's.
        self._ue = (
            encoder.stream(sending.refresh)
            if sending.max_error is None
            else encoder.reporter(shape[0] if sending.rank else None, stream=sending.stream)
        )

    def send(self, h: np.ndarray, bits: int) -> tuple[bytes, int]:
        """The payload and its bits."""
        sending = self._sending
        if not isinstance(self._ue, Reporter):
            return self._ue.encode(h, bits, rank=sending.rank), bits
        if sending.refresh and self._count % sending.refresh == 0:  # a reporter has no refresh of its own
            self.reset()
        self._count += 1
        report = self._ue.report(h, bits, rank=sending.rank, max_error=sending.max_error)
        return report.payload, report.bits

    def reset(self) -> None:
        """Make the next report intra."""
        self._ue.reset()
