"""A file of payloads, tied to the model that made them."""

from dataclasses import dataclass

import numpy as np

from .container import Envelope, integers
from .disk import FilePath, naming, replacing
from .geometry import MAX_BITS, MAX_RANK, payload_size

_ENVELOPE = Envelope("feedback", version=2)
FINGERPRINT_BYTES = 16


@dataclass(frozen=True)
class Feedback:
    """Payloads run by user, then by report, then by UE antenna. An axis that the set lacks counts 0."""

    fingerprint: str
    bits: int
    payloads: np.ndarray  # uint8 [payload, byte]
    rank: int = 0  # with a rank, one payload covers all UE antennas
    num_reports: int = 0
    num_ue_antennas: int = 0
    is_stream: bool = False  # along the axis of reports

    @property
    def by_user(self) -> np.ndarray:
        """The payloads as [user, report, ue_antenna, byte]."""
        return self.payloads.reshape(
            -1, self.num_reports or 1, self.num_ue_antennas or 1, self.payloads.shape[1]
        )

    @property
    def outer_shape(self) -> tuple[int, ...]:
        """Of the decoded set, before its antennas and subcarriers."""
        return len(self.by_user), *(
            size for size in (self.num_reports, self.rank or self.num_ue_antennas) if size
        )

    def to_bytes(self) -> bytes:
        layout = self.rank, self.num_reports, self.num_ue_antennas, self.is_stream
        version, extra = (2, layout) if any(layout) else (1, ())
        counts = integers(self.bits, len(self.payloads), *extra)
        return _ENVELOPE.seal(version, bytes.fromhex(self.fingerprint), counts, self.payloads.tobytes())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Feedback":
        reader = _ENVELOPE.open(data)
        fingerprint = reader.array("fingerprint", "u1", FINGERPRINT_BYTES).tobytes().hex()
        bits = reader.integer("feedback length", 1, MAX_BITS)
        count = reader.integer("number of payloads", 1, 2**32 - 1)
        rank = num_reports = num_ue_antennas = is_stream = 0
        if reader.version > 1:
            rank = reader.integer("rank", 0, MAX_RANK)
            num_reports = reader.integer("number of reports", 0, count)
            num_ue_antennas = reader.integer(
                "number of UE antennas", int(num_reports > 0 and not rank), 0 if rank else count
            )
            is_stream = reader.integer("stream flag", 0, min(num_reports, 1))
            reader.require(
                count % ((num_reports or 1) * (num_ue_antennas or 1)) == 0, "its last user is cut short"
            )
        payloads = reader.array("payloads", "u1", count, payload_size(bits))
        reader.finish()
        unused = (1 << -bits % 8) - 1
        reader.require(not (payloads[:, -1] & unused).any(), "a payload is longer than its length")
        return cls(fingerprint, bits, payloads, rank, num_reports, num_ue_antennas, bool(is_stream))

    def save(self, path: FilePath) -> None:
        with replacing(path) as file:
            file.write(self.to_bytes())

    @classmethod
    def load(cls, path: FilePath) -> "Feedback":
        with naming(path):
            return cls.from_bytes(_ENVELOPE.read(path))
