"""`csifb train`."""

from typing import Annotated

from typer import Option

from . import options
from .channel_file import ChannelFile
from .output import say

_USUAL_MAX_BITS = 2048


def train(
    channels: ChannelFile,
    output: options.Output,
    array: options.Array,
    max_bits: Annotated[
        int | None, Option(help="The longest feedback. Default: 2048, or what a small channel holds.")
    ] = None,
    eta: Annotated[
        float | None,
        Option(help="pca keeps 1/eta of each component's DFT. Default: 16, or a small channel's best."),
    ] = None,
    codec: Annotated[str, Option(help="pca or adaptive.")] = "pca",
    codebook: Annotated[
        str | None,
        Option(help="For pca: shared or per-component. Default: shared, or a small channel's best."),
    ] = None,
    subband: Annotated[
        int | None, Option(help="For adaptive: report a precoder per this many subcarriers.")
    ] = None,
    snr_db: options.Snr = None,
    seed: options.Seed = 0,
) -> None:
    """Learn a model from uplink channels."""
    from csifb_kernel._codecs import CODECS
    from csifb_kernel._codecs.pca.learning import MAX_DEPTH

    from .._learning import train as training

    options.check_output(output, channels.path)
    panel = options.parse_array(array)
    source = channels.open(array=panel)
    source._refuse_a_lone_guess()
    if max_bits is None:
        capacity = MAX_DEPTH * source.shape[-2] * source.shape[-1]
        shortest = {kind.name: kind.min_bits for kind in CODECS.values()}.get(codec, 1)
        max_bits = max(shortest, min(_USUAL_MAX_BITS, capacity))
    model = training.train(
        source,
        panel,
        max_bits,
        eta,
        codec,
        seed,
        codebook=codebook,
        subband=subband,
        snr_db=snr_db,
        progress=True,
    )
    model.save(output)
    say(f"Wrote {output}: {len(model.to_bytes())} bytes, for {model.min_bits} to {model.max_bits} bits")
