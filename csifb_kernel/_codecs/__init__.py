"""The codecs, side by side behind `interface.Codec`, and the start of a model's body, which names one."""

from .._compute.jit import kernel
from .._format.geometry import MAX_ANTENNAS, MAX_BITS, MAX_ENTRIES, MAX_SUBCARRIERS, OUTSIDE_LIMITS, Sides
from .._format.reader import Reader, integer, refuse_unless
from .adaptive.bitstream.header import MIN_BITS
from .adaptive.codec import AdaptiveCodec
from .interface import Codec
from .pca.codec import PcaCodec

PCA, ADAPTIVE = 1, 2  # the ids in model files, which are never reused
CODECS: dict[int, type[Codec]] = {PCA: PcaCodec, ADAPTIVE: AdaptiveCodec}


@kernel
def parse_start(reader: Reader) -> tuple[int, Sides, int]:
    """The codec's id, the size of a channel, and the longest feedback."""
    codec = integer(reader, "codec id", 1, 2**32 - 1)
    refuse_unless(
        codec <= ADAPTIVE, "the model uses codec {}, which this csifb lacks: upgrade csifb", (codec,)
    )
    num_x, num_y = integer(reader, "nx", 1, MAX_ANTENNAS), integer(reader, "ny", 1, MAX_ANTENNAS)
    shape = num_x * num_y, integer(reader, "subcarrier count", 1, MAX_SUBCARRIERS)
    refuse_unless(shape[0] <= MAX_ANTENNAS and shape[0] * shape[1] <= MAX_ENTRIES, OUTSIDE_LIMITS, shape)
    max_bits = integer(reader, "max_bits", MIN_BITS if codec == ADAPTIVE else 1, MAX_BITS)
    return codec, Sides(num_x, num_y, shape[1]), max_bits
