"""`csifb decode`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from . import options
from .output import say


def decode(
    model_path: options.ModelPath,
    feedback_path: Annotated[Path, Argument(metavar="FEEDBACK", help="A file from `csifb encode`.")],
    output: options.ChannelsOutput,
) -> None:
    """Turn a feedback file back into channels, as the base station would."""
    from csifb_kernel import CsifbError, Decoder, Model
    from csifb_kernel._format.feedback import Feedback

    from .._channels.blocks import block_slices
    from .._files.writer import write_channels
    from .._progress import with_bar

    options.check_output(output, model_path, feedback_path)
    model, feedback = Model.load(model_path), Feedback.load(feedback_path)
    if feedback.fingerprint != model.fingerprint:
        raise CsifbError(
            f"{feedback_path} was encoded with the model {feedback.fingerprint}, and {model_path} is "
            f"{model.fingerprint}: decode with the model that encoded it"
        )
    decoder, shape = Decoder(model), (len(feedback.payloads), *model.shape)
    slices = block_slices(shape)
    blocks = (decoder.decode_batch(feedback.payloads[rows], feedback.bits) for rows in slices)
    write_channels(output, shape, with_bar(blocks, "Decoding", len(slices)))
    say(f"Wrote {shape[0]} channels to {output}")
