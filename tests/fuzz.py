"""Damaged model and feedback files. For a long run: NUMBA_BOUNDSCHECK=1 python -m tests.fuzz SECONDS"""

import collections
import itertools
import sys
import time
import warnings

import numpy as np

from csifb_kernel import CsifbError, Decoder, Encoder, Model
from csifb_kernel._format.feedback import Feedback
from csifb_trainer._cli.decode import decode_users
from tests.support import FROZEN, gaussian, resealed

EDGE_WORDS = [
    0,
    1,
    2,
    12,
    13,
    255,
    256,
    4096,
    65535,
    2**31 - 1,
    2**31,
    2**32 - 1,
    0x7F800000,
    0x7FC00000,
    0x46000000,
]


def mutate(original, rng):
    """One to three changes, often in the header, and mostly with the checksum put right."""
    data = bytearray(original)
    for _ in range(rng.integers(1, 4)):
        place = int(rng.integers(min(len(data), 160) if rng.random() < 0.3 else len(data)))
        span = int(rng.integers(1, 200))
        match rng.integers(8):
            case 0:
                del data[place + 1 :]
            case 1:
                data[place:place] = rng.bytes(span)
            case 2:
                del data[place + 1 : place + 1 + span]
            case 3:
                data[place : place + span] = bytes([rng.choice([0, 127, 128, 255])]) * len(
                    data[place : place + span]
                )
            case 4 | 5:
                data[place // 4 * 4 : place // 4 * 4 + 4] = int(rng.choice(EDGE_WORDS)).to_bytes(4, "little")
            case _:
                data[place] ^= 1 << rng.integers(8)
    return resealed(data) if len(data) >= 24 and rng.random() < 0.9 else bytes(data)


def use_model(data, rng):
    model = Model.from_bytes(data)
    encoder, decoder = Encoder(model), Decoder(model)
    for bits in (model.min_bits, int(rng.integers(model.min_bits, model.max_bits + 1)), model.max_bits):
        payload = encoder.encode(gaussian(*model.shape, seed=bits), bits)
        assert np.isfinite(decoder.decode(payload, bits)).all()
        assert np.isfinite(decoder.decode(rng.bytes(len(payload)), bits)).all()
    if model._summary.memory_size:
        ue, bs, rank = encoder.stream(), decoder.stream(), min(model.max_rank, bits // 24) or None
        h = gaussian(4, *model.shape)[slice(None) if rank else 0]
        payloads = [ue.encode(h, bits, rank=rank) for _ in range(3)]
        for payload in (*payloads, b"\xff" + rng.bytes(len(payloads[0]) - 1)):
            assert np.isfinite(bs.decode(payload, bits, rank=rank)).all()
    assert model._codec.describe([model.max_bits])["lengths"][0]["bits"] == model.max_bits


def use_feedback(data, decoder):
    feedback = Feedback.from_bytes(data)
    assert np.isfinite(decode_users(decoder, feedback, slice(None))).all()


def outcomes(model_path, seed):
    """Without end, what became of a damaged model file and of a damaged feedback file."""
    rng, model_data = np.random.default_rng(seed), model_path.read_bytes()
    files = (
        max(FROZEN.glob(f"{model_path.stem}.*feedback")),
        *FROZEN.glob(f"lengths-{model_path.stem}.*feedback"),
    )
    feedback_data = itertools.cycle([file.read_bytes() for file in sorted(files)])
    decoder = Decoder(Model.load(model_path))
    uses = {
        "model": lambda: use_model(mutate(model_data, rng), rng),
        "feedback": lambda: use_feedback(mutate(next(feedback_data), rng), decoder),
    }
    for name, use in itertools.cycle(uses.items()):
        try:
            use()
        except CsifbError:
            yield name, "refused"
        else:
            yield name, "valid"


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    deadline, tally = time.monotonic() + float(sys.argv[1]), collections.Counter()
    for run_seed, path in enumerate(itertools.cycle(sorted(FROZEN.glob("*.csifb"))), 1000):
        if time.monotonic() > deadline:
            break
        print(path.name, run_seed, end="\r", flush=True)  # what to replay after a crash
        tally.update(itertools.islice(outcomes(path, run_seed), 1000))
    print(f"\n{dict(tally)}")
