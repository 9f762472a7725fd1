"""`csifb encode`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from csifb_kernel import CsifbError

from . import options
from .channel_file import ChannelFile
from .output import say

if TYPE_CHECKING:
    import numpy as np

    from .._channels.blocks import ChannelSet
    from .._channels.prediction import Prediction
    from .._channels.sending import Sending


def _estimates(source: "ChannelSet", snr_db: float | None, seed: int) -> Iterator["np.ndarray"]:
    """Blocks of [user, report, ue_antenna, antenna, subcarrier]."""
    from .._channels.blocks import TESTING, as_sequences, block_slices, receive
    from .._channels.eigenvectors import is_set_of_layers, keep_orthogonal
    from .._channels.gaps import normalise_present, with_gaps_of
    from .._channels.receiver import PERFECT

    shape = as_sequences(source.shape)[1:]
    blocks = (source[rows].reshape(-1, *shape) for rows in block_slices(source.shape))
    if snr_db is None:  # the encoder gets the file's own numbers, as it would from Python
        yield from blocks
        return
    are_layers = is_set_of_layers(source)
    for truth, noisy in receive(map(normalise_present, blocks), snr_db, seed, TESTING, PERFECT):
        yield with_gaps_of(truth, keep_orthogonal(truth, noisy) if are_layers else noisy)


def _by_sender(block: "np.ndarray", rank: int | None, prediction: "Prediction | None") -> "np.ndarray":
    """[user, report, sender, ...]. Without a rank, each UE antenna sends its own payloads."""
    import numpy as np

    from .._channels.gaps import is_present, stand_ins

    present = is_present(block)
    if rank is None and not block[present].any(axis=(2, 3)).all():
        raise CsifbError("a UE antenna's channel is all zero: leave it out, or report layers with --rank")
    if prediction:
        block = prediction.apply(block)
    # A feedback file has a payload for each instant, so in a gap the UE reports its last channel again.
    block = block[np.arange(len(block))[:, None], stand_ins(present)]
    return block if rank is None else block[:, :, None]


def _encode_block(sending: "Sending", block: "np.ndarray", bits: int) -> tuple["np.ndarray", "np.ndarray"]:
    """The payloads of [user, report, sender, ...] one after another, and the bits of each."""
    import numpy as np

    from .._channels.sending import Sender

    if sending.suits_batches:
        payloads = sending.encoder.encode_batch(block.reshape(-1, *block.shape[3:]), bits, rank=sending.rank)
        return payloads.ravel(), np.full(len(payloads), bits)
    sent = []
    for reports in block:
        senders = [Sender(sending, h.shape) for h in reports[0]]
        sent += [
            sender.send(h, bits) for report in reports for sender, h in zip(senders, report, strict=True)
        ]
    pieces, lengths = zip(*sent, strict=True)
    return np.frombuffer(b"".join(pieces), np.uint8), np.array(lengths)


def encode(
    model_path: options.ModelPath,
    channels: ChannelFile,
    output: options.Output,
    bits: Annotated[int, Option(help="The feedback length.")],
    max_error: options.MaxError = None,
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
    from .._channels.sending import Sending, check_max_error
    from .._progress import with_bar

    check_max_error(max_error)
    options.check_output(output, model_path, channels.path)
    model = Model.load(model_path)
    options.check_length(bits, model)
    check_snr(snr_db)
    if refresh and not stream:
        raise CsifbError("--refresh is for streams: add --stream, or leave it out")
    prediction = None if ahead is None else Prediction(model, ahead)
    source = channels.open_for(model, allows_gaps=stream or ahead is not None)
    if stream:
        check_sequences(source, "--stream")
    if prediction:
        prediction.check(source)
    sending = Sending(Encoder(model), rank, stream, refresh, max_error)
    blocks = with_bar(_estimates(source, snr_db, seed), "Encoding", len(block_slices(source.shape)))
    encoded = [_encode_block(sending, _by_sender(block, rank, prediction), bits) for block in blocks]
    payloads, lengths = map(np.concatenate, zip(*encoded, strict=True))
    num_reports, num_ue_antennas = (0, 0, *source.shape[1:-2])[-2:]
    feedback = Feedback(
        model.fingerprint,
        bits,
        payloads,
        rank or 0,
        num_reports,
        0 if rank else num_ue_antennas,
        stream,
        lengths,
    )
    feedback.save(output)
    size = f"{lengths.min()} to {lengths.max()} bits, {lengths.mean():.1f} on average,"
    say(f"Wrote {len(lengths)} payloads of {size if np.ptp(lengths) else f'{lengths[0]} bits'} to {output}")
