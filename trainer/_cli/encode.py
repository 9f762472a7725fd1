"""`csifb encode`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from csifb_kernel import CsifbError
from csifb_kernel._format.geometry import payload_size

from . import options
from .channel_file import ChannelFile
from .output import say

if TYPE_CHECKING:
    import numpy as np

    from csifb_kernel import Encoder

    from .._channels.blocks import ChannelSet
    from .._channels.prediction import Prediction


def _estimates(source: "ChannelSet", snr_db: float | None, seed: int) -> Iterator["np.ndarray"]:
    from .._channels.blocks import TESTING, block_slices, observe
    from .._channels.eigenvectors import is_set_of_layers, keep_orthogonal

    if snr_db is None:  # the encoder gets the file's own numbers, as it would from Python
        yield from (source[rows] for rows in block_slices(source.shape))
        return
    are_layers = is_set_of_layers(source)
    for truth, noisy in observe(source, snr_db, seed, TESTING):
        yield keep_orthogonal(truth, noisy) if are_layers else noisy


def _by_sender(block: "np.ndarray", rank: int | None, prediction: "Prediction | None") -> "np.ndarray":
    """[user, report, sender, ...]. Without a rank, each UE antenna sends its own payloads."""
    from .._channels.blocks import as_sequences

    block = block.reshape(as_sequences(block.shape))
    if rank is None and not block.any(axis=(3, 4)).all():
        raise CsifbError("a UE antenna's channel is all zero: leave it out, or report layers with --rank")
    if prediction:
        block = prediction.apply(block)
    return block if rank is None else block[:, :, None]


def _encode_streams(
    encoder: "Encoder", block: "np.ndarray", bits: int, rank: int | None, refresh: int | None
) -> "np.ndarray":
    import numpy as np

    payloads = np.empty((*block.shape[:3], payload_size(bits)), np.uint8)
    for user, sender in np.ndindex(len(block), block.shape[2]):
        stream = encoder.stream(refresh)
        for report, out in zip(block[user, :, sender], payloads[user, :, sender], strict=True):
            stream.encode_into(report, bits, out, rank=rank)
    return payloads.reshape(-1, payloads.shape[3])


def encode(
    model_path: options.ModelPath,
    channels: ChannelFile,
    output: options.Output,
    bits: Annotated[int, Option(help="The feedback length.")],
    rank: Annotated[int | None, Option(help="Report this many layers, with a precoder model.")] = None,
    stream: Annotated[bool, Option("--stream", help="Code each user's reports against the last.")] = False,
    refresh: Annotated[
        int | None, Option(min=1, metavar="N", help="In a stream, every Nth report is intra.")
    ] = None,
    ahead: Annotated[
        float | None,
        Option(
            metavar="N", help="Report the channel as predicted N intervals later, from 0 to 4, such as 0.5."
        ),
    ] = None,
    snr_db: options.Snr = None,
    seed: options.Seed = 0,
) -> None:
    """Turn channels into a feedback file, as UEs would."""
    import numpy as np

    from csifb_kernel import Encoder, Model
    from csifb_kernel._format.feedback import Feedback

    from .._channels.blocks import block_slices, check_sequences, check_snr
    from .._channels.prediction import Prediction
    from .._progress import with_bar

    options.check_output(output, model_path, channels.path)
    model = Model.load(model_path)
    options.check_length(bits, model)
    check_snr(snr_db)
    if refresh and not stream:
        raise CsifbError("--refresh is for streams: add --stream, or leave it out")
    prediction = None if ahead is None else Prediction(model, ahead)
    source = channels.open_for(model)
    if stream:
        check_sequences(source, "--stream")
    if prediction:
        prediction.check(source)
    encoder, payloads = Encoder(model), []
    for block in with_bar(_estimates(source, snr_db, seed), "Encoding", len(block_slices(source.shape))):
        reports = _by_sender(block, rank, prediction)
        if stream:
            payloads.append(_encode_streams(encoder, reports, bits, rank, refresh))
        else:
            payloads.append(encoder.encode_batch(reports.reshape(-1, *reports.shape[3:]), bits, rank=rank))
    num_reports, num_ue_antennas = (0, 0, *source.shape[1:-2])[-2:]
    feedback = Feedback(
        model.fingerprint,
        bits,
        np.concatenate(payloads),
        rank or 0,
        num_reports,
        0 if rank else num_ue_antennas,
        stream,
    )
    feedback.save(output)
    say(f"Wrote {len(feedback.payloads)} payloads of {bits} bits to {output}")
