"""A file of payloads, tied to the model that made them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .container import FEEDBACK, integers, open_bytes, read_file, seal
from .disk import FilePath, naming, replacing
from .geometry import MAX_BITS, MAX_RANK, payload_size
from .reader import Reader, finish, integer, require, skip

FINGERPRINT_BYTES = 16


def _bytes(reader: Reader, section: str, size: int) -> np.ndarray:
    return reader.data[skip(reader, section, size) :][:size]


def _ends(lengths: np.ndarray) -> np.ndarray:
    """The byte after each payload, where they follow one another."""
    return np.cumsum((lengths + 7) // 8, dtype=np.int64)


@dataclass(frozen=True)
class Feedback:
    """Payloads run by user, then by report, then by UE antenna. An axis that the set lacks counts 0."""

    fingerprint: str
    bits: int  # with `lengths`, the most that a payload may take
    payloads: np.ndarray  # uint8 [payload, byte], or with `lengths` [byte], one payload after another
    rank: int = 0  # with a rank, one payload covers all UE antennas
    num_reports: int = 0
    num_ue_antennas: int = 0
    is_stream: bool = False  # along the axis of reports
    lengths: np.ndarray | None = None  # [payload]: the bits of each

    @property
    def num_payloads(self) -> int:
        return len(self.payloads if self.lengths is None else self.lengths)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The payloads' numbers as [user, report, ue_antenna]."""
        return np.arange(self.num_payloads).reshape(-1, self.num_reports or 1, self.num_ue_antennas or 1)

    @property
    def outer_shape(self) -> tuple[int, ...]:
        """Of the decoded set, before its antennas and subcarriers."""
        return len(self.numbers), *(
            size for size in (self.num_reports, self.rank or self.num_ue_antennas) if size
        )

    @cached_property
    def _payload_ends(self) -> np.ndarray:
        assert self.lengths is not None
        return _ends(self.lengths)

    def report(self, number: int) -> tuple[np.ndarray, int]:
        """One payload and its bits."""
        if self.lengths is None:
            return self.payloads[number], self.bits
        bits, end = int(self.lengths[number]), self._payload_ends[number]
        return self.payloads[end - payload_size(bits) : end], bits

    def to_bytes(self) -> bytes:
        layout = self.rank, self.num_reports, self.num_ue_antennas, self.is_stream
        if self.lengths is not None and np.ptp(self.lengths):
            version = 3
            header = integers(self.bits, self.num_payloads, *layout) + self.lengths.astype("<u2").tobytes()
        else:
            version, extra = (2, layout) if any(layout) else (1, ())
            header = integers(self.report(0)[1], self.num_payloads, *extra)
        return seal(FEEDBACK, version, bytes.fromhex(self.fingerprint), header, self.payloads.tobytes())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Feedback":
        reader = open_bytes(FEEDBACK, data)
        fingerprint = _bytes(reader, "fingerprint", FINGERPRINT_BYTES).tobytes().hex()
        bits = integer(reader, "feedback length", 1, MAX_BITS)
        count = integer(reader, "number of payloads", 1, 2**32 - 1)
        rank = num_reports = num_ue_antennas = is_stream = 0
        if reader.version > 1:
            rank = integer(reader, "rank", 0, MAX_RANK)
            num_reports = integer(reader, "number of reports", 0, count)
            num_ue_antennas = integer(
                reader, "number of UE antennas", int(num_reports > 0 and not rank), 0 if rank else count
            )
            is_stream = integer(reader, "stream flag", 0, min(num_reports, 1))
            is_whole = count % ((num_reports or 1) * (num_ue_antennas or 1)) == 0
            require(reader.kind, is_whole, "its last user is cut short", ())
        if reader.version > 2:
            lengths = _bytes(reader, "lengths", 2 * count).view("<u2").astype(np.int32)
            fault = "its lengths section holds a value outside 1 to {}"
            require(reader.kind, 1 <= lengths.min() <= lengths.max() <= bits, fault, (bits,))
            ends = _ends(lengths)
            payloads = _bytes(reader, "payloads", int(ends[-1]))
            stray_bits = payloads[ends - 1] & (1 << -lengths % 8) - 1
        else:
            lengths, payloads = (
                None,
                _bytes(reader, "payloads", count * payload_size(bits)).reshape(count, -1),
            )
            stray_bits = payloads[:, -1] & (1 << -bits % 8) - 1
        finish(reader)
        require(reader.kind, not stray_bits.any(), "a payload is longer than its length", ())
        return cls(fingerprint, bits, payloads, rank, num_reports, num_ue_antennas, bool(is_stream), lengths)

    def save(self, path: FilePath) -> None:
        with replacing(path) as file:
            file.write(self.to_bytes())

    @classmethod
    def load(cls, path: FilePath) -> "Feedback":
        with naming(path):
            return cls.from_bytes(read_file(FEEDBACK, path))
