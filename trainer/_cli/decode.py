"""`csifb decode`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from . import options
from .output import say

if TYPE_CHECKING:
    import numpy as np

    from csifb_kernel import Decoder
    from csifb_kernel._format.feedback import Feedback


def decode_users(decoder: "Decoder", feedback: "Feedback", users: slice) -> "np.ndarray":
    import numpy as np

    numbers, rank = feedback.numbers[users], feedback.rank or None
    if feedback.is_stream or feedback.lengths is not None:
        decoded = []
        for reports in numbers:
            receivers = [decoder.stream() if feedback.is_stream else decoder for _ in reports[0]]
            decoded += [
                receiver.decode(*feedback.report(number), rank=rank)
                for report in reports
                for receiver, number in zip(receivers, report, strict=True)
            ]
        channels = np.array(decoded)
    else:
        channels = decoder.decode_batch(feedback.payloads[numbers.ravel()], feedback.bits, rank=rank)
    return channels.reshape(-1, *feedback.outer_shape[1:], *decoder.model.shape)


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
    decoder, shape = Decoder(model), (*feedback.outer_shape, *model.shape)
    slices = block_slices(shape)
    blocks = (decode_users(decoder, feedback, rows) for rows in slices)
    write_channels(output, shape, with_bar(blocks, "Decoding", len(slices)))
    say(f"Wrote {feedback.num_payloads} {'precoders' if feedback.rank else 'channels'} to {output}")
