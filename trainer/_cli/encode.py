"""`csifb encode`."""

from typing import Annotated

from typer import Option

from . import options
from .channel_file import ChannelFile
from .output import say


def encode(
    model_path: options.ModelPath,
    channels: ChannelFile,
    output: options.Output,
    bits: Annotated[int, Option(help="The feedback length.")],
    snr_db: options.Snr = None,
    seed: options.Seed = 0,
) -> None:
    """Turn channels into a feedback file, as UEs would."""
    import numpy as np

    from csifb_kernel import Encoder, Model
    from csifb_kernel._format.feedback import Feedback

    from .._channels.blocks import TESTING, block_slices, check_snr, observe
    from .._progress import with_bar

    options.check_output(output, model_path, channels.path)
    model = Model.load(model_path)
    options.check_length(bits, model)
    check_snr(snr_db)
    source = channels.open_for(model)
    encoder, slices = Encoder(model), block_slices(source.shape)
    # Without noise the encoder gets the file's own numbers, as it would from Python.
    noisy = (block for _, block in observe(source, snr_db, seed, TESTING))
    blocks = (source[rows] for rows in slices) if snr_db is None else noisy
    payloads = np.concatenate(
        [encoder.encode_batch(block, bits) for block in with_bar(blocks, "Encoding", len(slices))]
    )
    Feedback(model.fingerprint, bits, payloads).save(output)
    say(f"Wrote {len(payloads)} payloads of {bits} bits to {output}")
