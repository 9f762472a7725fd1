"""The C library in a process of its own, on either processor. A stray access ends that process."""

import itertools
import re
import struct
import subprocess

import numpy as np

from csifb_trainer._export.targets import C_SOURCES

HEADER = (C_SOURCES / "csifb.h").read_text()
STATUSES = {int(number): name for name, number in re.findall(r"CSIFB_(\w+) = (\d+)", HEADER)}
SUFFIXES = {"complex64": "", "int16": "_i16", "uint16": "_bf16"}
_ALLOCATE, _FREE, _WRITE, _READ, _PROTECT, _CALL = range(6)


def _entries(h):
    return h.size // (1 if h.dtype.kind == "c" else 2)


class Remote:
    def __init__(self, command):
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._at_end = itertools.cycle([1, 1, 0, 1, 0])  # an odd period, so each argument meets both guards

    def close(self):
        self._process.communicate()

    def _ask(self, action, *words, real=0.0, name="", data=b"", size=0):
        words = [int(word) % 2**64 for word in (*words, *[0] * 10)][:10]
        self._process.stdin.write(struct.pack("<11Qd32s", action, *words, real, name.encode()) + data)
        self._process.stdin.flush()
        reply = self._process.stdout.read(size + 8)
        assert len(reply) == size + 8, f"{name} ended the process with {self._process.wait()}"
        return reply[:size] if action == _READ else int.from_bytes(reply[size:], "little")

    def place(self, data, read_only=False):
        address = self._ask(_ALLOCATE, next(self._at_end), len(data))
        self.write(address, data)
        if read_only:
            assert self._ask(_PROTECT, address, len(data)) == 0
        return address

    def write(self, address, data):
        self._ask(_WRITE, address, len(data), data=data)

    def free(self, address, size):
        self._ask(_FREE, address, size)

    def read(self, address, size):
        return self._ask(_READ, address, size, size=size)

    def value(self, name, *arguments):
        """Bytes are passed read-only, and an array is passed and then read back."""
        buffers = {
            place: (self.place(bytes(item), isinstance(item, bytes)), len(bytes(item)))
            for place, item in enumerate(arguments)
            if isinstance(item, bytes | np.ndarray)
        }
        words = [buffers[place][0] if place in buffers else item for place, item in enumerate(arguments)]
        real = next((word for word in words if isinstance(word, float)), 0.0)
        integers = (word for word in words if not isinstance(word, float))
        result = self._ask(_CALL, *integers, real=real, name=f"csifb_{name}")
        for place, (address, size) in buffers.items():
            if isinstance(out := arguments[place], np.ndarray):
                out.flat = np.frombuffer(self.read(address, size), out.dtype)
            self.free(address, size)
        return result

    def status(self, name, *arguments):
        return STATUSES[self.value(name, *arguments) % 2**32]

    def load(self, model_bytes, is_decoder):
        """A status, and the image or None. The memory is as small as it may be, and starts as junk."""
        size, image_bytes = (
            self.value("load_bytes", model_bytes, len(model_bytes), is_decoder),
            np.zeros(1, np.uint64),
        )
        memory = self.place(b"\xff" * (size or 64))
        status = self.status("load", memory, size, model_bytes, len(model_bytes), is_decoder, image_bytes)
        image = self.read(memory, int(image_bytes[0])) if status == "OK" else None
        self.free(memory, size or 64)
        return status, image


class Side:
    """A state with its image, and the calls that should succeed."""

    def __init__(self, remote, image, shape):
        self.remote, self.image, self.shape = remote, image, shape
        self._address = address = remote.place(image, read_only=True)
        self.state_bytes = remote.value("state_bytes", address, len(image))
        self.state = remote.place(b"\xff" * self.state_bytes)
        assert remote.status("init", self.state, self.state_bytes, address, len(image)) == "OK"

    def free(self):
        self.remote.free(self._address, len(self.image))
        self.remote.free(self.state, self.state_bytes)

    def stream(self, refresh=0, size=None):
        size = size or self.remote.value("stream_bytes", self.state)
        stream = self.remote.place(b"\xff" * size)
        assert self.remote.status("stream_init", stream, size, self.state, refresh) == "OK"
        return stream

    def _call(self, verb, suffix, stream, before, rank, after):
        name = f"stream_{verb}" if stream else f"{verb}_ranked" if rank else verb
        ranks = [rank or 1] if stream or rank else []
        return self.remote.status(
            name + suffix, self.state, *[stream] * bool(stream), *before, *ranks, *after
        )

    def try_encode(self, h, bits, rank=None, stream=None):
        out, given = np.full((bits + 7) // 8, 0x55, np.uint8), (h.tobytes(), _entries(h), bits)
        return self._call("encode", SUFFIXES[h.dtype.name], stream, given, rank, (out, len(out))), bytes(out)

    def try_decode(self, payload, bits, rank=None, stream=None):
        out = np.full((rank, *self.shape) if rank else self.shape, np.nan, np.complex64)
        return self._call("decode", "", stream, (payload, len(payload), bits), rank, (out, out.size)), out

    def encode(self, *arguments, **options):
        status, payload = self.try_encode(*arguments, **options)
        assert status == "OK"
        return payload

    def decode(self, *arguments, **options):
        status, out = self.try_decode(*arguments, **options)
        assert status == "OK"
        return out

    def choose_rank(self, h, bits, snr_db, max_rank):
        rank, entries = np.zeros(1, np.int32), _entries(h)
        name = "choose_rank" + SUFFIXES[h.dtype.name]
        status = self.remote.status(
            name, self.state, h.tobytes(), entries, bits, float(snr_db), max_rank, rank
        )
        return int(rank[0]) if status == "OK" else status


class RemotePredictor:
    """A predictor for an encoder's `Side`, with the methods of Python's."""

    def __init__(self, side, ue_antennas, ahead=1, size=None):
        self._remote, self.side, self._ue_antennas = side.remote, side, ue_antennas
        self.size = size or side.remote.value("predictor_bytes", side.state, ue_antennas)
        self.address = side.remote.place(b"\xff" * self.size)
        self._succeed("init", self.size, side.state, ue_antennas, float(ahead))

    def _succeed(self, verb, *arguments):
        assert self._remote.status(f"predictor_{verb}", self.address, *arguments) == "OK"

    def content(self):
        return self._remote.read(self.address, self.size)

    def try_update(self, h):
        name = "predictor_update" + SUFFIXES[h.dtype.name]
        out = np.full((self._ue_antennas, *self.side.shape), np.nan, np.complex64)
        return self._remote.status(name, self.side.state, self.address, h.tobytes(), _entries(h), out), out

    def update(self, h):
        status, out = self.try_update(h)
        assert status == "OK"
        return out

    def skip(self):
        self._succeed("skip")

    def reset(self):
        self._succeed("reset")
