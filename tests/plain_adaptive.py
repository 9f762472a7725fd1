"""The adaptive decoder as docs/formats.md states it, in Python integers and NumPy."""

import io
import itertools

import numpy as np


class RangeDecoder:
    def __init__(self, payload, bits):
        self.digits = itertools.chain(
            np.unpackbits(np.frombuffer(payload, np.uint8))[:bits].tolist(), itertools.repeat(0)
        )
        self.offset, self.width, self.raw_bits = 0, 1, 0
        self.shift(48)

    def shift(self, count):
        for digit in itertools.islice(self.digits, count):
            self.offset, self.width = 2 * self.offset + digit, 2 * self.width

    def narrow(self, unit, start, size):
        self.width = unit * size
        self.offset = min(self.offset - unit * start, self.width - 1)
        while self.width < 2**40:
            self.shift(8)

    def symbol(self, frequencies):
        unit, starts = self.width >> 16, [0, *itertools.accumulate(frequencies)]
        symbol = max(index for index in range(64) if starts[index] <= self.offset // unit)
        self.narrow(unit, starts[symbol], frequencies[symbol])
        return symbol

    def raw(self, count):
        unit = self.width >> count
        value = min(self.offset // unit, 2**count - 1)
        self.narrow(unit, value, 1)
        self.raw_bits += count
        return value

    def golomb(self, order):
        width = order
        while self.raw(1) and width < 16:
            width += 1
        return self.raw(width) + 2**width - 2**order

    def signed(self, order):
        folded = self.golomb(order)
        return -(folded + 1) // 2 if folded % 2 else folded // 2


def cost(frequency):
    log = frequency.bit_length() - 1
    mantissa = frequency << (30 - log)
    for _ in range(12):
        mantissa = mantissa**2 >> 30
        log, mantissa = 2 * log + (mantissa >> 31), mantissa >> (mantissa >> 31)
    return 16 * 4096 - log + 1


def unit(vector):
    energy = np.vdot(vector, vector).real
    return vector / np.sqrt(energy) if energy >= 1e-25 else 0 * vector


def orthogonal(held, rank):
    """One subband's [layer, antenna]."""
    layers, size = [], held.shape[1]
    for layer in map(unit, held):
        for order, earlier in enumerate(layers):
            overlap = np.vdot(earlier, layer)
            layers[order], layer = earlier - 0.4 * overlap.conj() * layer, layer - 0.6 * overlap * earlier
        layers.append(layer)
    done = []
    for layer in [*layers, *np.zeros((rank, size))][:rank]:
        for beam in itertools.count():
            for earlier in done:
                layer = layer - np.vdot(earlier, layer) * earlier
            if np.vdot(layer, layer).real >= 1e-3:
                break
            layer = unit(np.exp(2j * np.pi * beam * np.arange(size) / size))
        done.append(unit(layer))
    return np.array(done)


class PlainAdaptive:
    """Decodes separate reports with `decode`, and one stream with `decode_next`."""

    def __init__(self, model_bytes):
        file = io.BytesIO(model_bytes[20:-4])

        def take(kind, *shape):
            return np.frombuffer(file.read(int(np.prod(shape)) * np.dtype(kind).itemsize), kind).reshape(
                shape
            )

        _, num_x, num_y, self.subcarriers, _ = take("<u4", 5).tolist()
        settings = [1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 13, 2, 3, 30, 0, 0, 0, 0]
        self.calibration = np.ones(num_x * num_y)
        if model_bytes[8] == 2:
            settings, self.calibration = take("<u4", 20).tolist(), take("<c8", num_x * num_y)
            self.weights, self.drops = take("<f4", 8), take("u1", 8).tolist()
        self.planes, max_rank, denoised, self.timing_bits, self.usual_timing, self.saving = settings[:6]
        self.steering_bits, self.cuts, self.choice_bits = settings[7], settings[8:11], settings[15:19]
        self.over_water, self.order, self.most_spacing, self.reach = settings[11:15]
        self.subband, delays, head = take("<u4", 3).tolist()
        self.noise = float(take("<f4")) * (1 - denoised)
        self.delay_basis = take("<c8", -(-self.subcarriers // (self.subband or 1)), delays)
        self.axes = []
        for size, length in ((num_x // self.planes,) * 2, (num_y, num_y), (head, delays)):
            width, profiles = int(take("<u4")), max_rank * (max_rank + 1) // 2
            self.axes.append(
                (width, take("<c8", 2**width, size, size), take("u1", profiles, 2**width, length).astype(int))
            )
        self.frequencies, self.nudges = take("<u2", 64, 64).tolist(), take("<i2", 64, 64).tolist()
        self.centroids = take("<f4", 64, 2)

    def cut(self, width, bits):
        return max(width - sum(bits < cut for cut in self.cuts), 0)

    def bases(self, classes):
        x, y, head = (axis[1][index] for axis, index in zip(self.axes, classes, strict=True))
        delay = self.delay_basis.astype(complex)
        delay[:, : len(head)] = delay[:, : len(head)] @ head
        return x, y, delay

    def levels(self, classes, rank):
        """[layer, plane, beam, delay]."""
        first = rank * (rank - 1) // 2
        x, y, delay = (
            axis[2][first : first + rank, index] for axis, index in zip(self.axes, classes, strict=True)
        )
        levels = (x[:, :, None] + y[:, None]).reshape(rank, 1, -1, 1) + delay[:, None, None]
        return np.repeat(levels, self.planes, axis=1)

    def frame(self, coder, bits):
        width = self.timing_bits
        count = width - self.saving * coder.raw(1) if 0 < self.saving <= width else width
        timing = self.usual_timing + (coder.raw(count) - 2**count // 2) * 2 ** (20 - width)
        return (
            timing,
            coder.raw(self.steering_bits),
            [coder.raw(self.cut(axis[0], bits)) for axis in self.axes],
        )

    def values(self, coder, bits, levels, expected, anchored, noise):
        """The step, and the values in the shape of `levels`."""
        order = sorted(np.ndindex(levels.shape), key=lambda at: (levels[at], at[0], at[3], at[1], at[2]))
        water = next((w for w in range(160) if np.maximum(w - expected, 0).sum() >= 4 * bits), 160)
        spacing = min(1 if bits >= 512 else 2 if bits >= 128 else 3, self.most_spacing)
        step = min(max(water - self.over_water + coder.signed(self.order) * spacing, -16), 160)
        values, spent = np.zeros(levels.shape, complex), 1
        for layer in range(len(levels) if anchored else 0):
            own = [at for at in order if at[0] == layer]
            at = own[min(coder.raw(self.choice_bits[layer]), len(own) - 1)]
            values[at] = (0.45, 0.8, 1.1, 1.45)[coder.raw(2)] * 2 ** (-levels[at] / 8)
            order.remove(at)
        beam_bias, delay_bias = np.zeros(levels.shape[2], int), np.zeros(levels.shape[::3], int)
        noise *= 2 ** (step / 4) / (len(self.calibration) * len(self.delay_basis))
        for at in order:
            layer, _, beam, delay = at
            context = (
                20 + (64 * (step - expected[at] + 1) + beam_bias[beam] + delay_bias[layer, delay]) // 128
            )
            context = int(min(max(context, 0), 63))
            shift, frequencies = max(0, (context - 24) // 4), self.frequencies[context]
            if (
                expected[at] > step + self.reach
                or spent + cost(frequencies[0]) + 4096 * (coder.raw_bits + 2 * shift) > 4096 * bits
            ):
                break
            symbol, parts = coder.symbol(frequencies), []
            for digit in divmod(symbol, 8):
                magnitude = (digit + (coder.golomb(0) if digit == 7 else 0)) << shift
                magnitude += coder.raw(shift)
                centroid = float(self.centroids[context, int(magnitude > 1)])
                parts.append(magnitude and (1 - 2 * coder.raw(1)) * (magnitude + centroid))
            share = max(0.2, 1 - 2 * noise / (2 ** ((context - 20) / 2) + parts[0] ** 2 + parts[1] ** 2))
            values[at] = complex(*parts) * share * 2 ** (-step / 8)
            spent += cost(frequencies[symbol])
            beam_bias[beam] += self.nudges[context][symbol]
            delay_bias[layer, delay] += self.nudges[context][symbol]
        return step, values

    def alone(self, coder, bits, rank):
        frame = self.frame(coder, bits)
        levels = self.levels(frame[2], rank)
        step, values = self.values(coder, bits, levels, levels, self.subband, self.noise)
        return frame, step, np.array([unit(layer) for layer in values]) if self.subband else values

    def change(self, coder, bits, rank):
        (timing, steering, classes), last_step, held = self.held
        if self.timing_bits:
            timing += coder.signed(2) * 2 ** (18 - self.timing_bits)
        weight = coder.raw(3 if bits >= 256 else 2)
        width = 0 if self.subband else 4 + sum(bits >= length for length in (128, 256, 512, 1024))
        factor = self.weights[weight] * np.exp(2j * np.pi * coder.raw(width) / 2**width)
        levels = self.levels(classes, rank)
        expected = np.minimum(
            levels + self.drops[weight], np.maximum(levels, (levels + 3 * (last_step + 9)) // 4)
        )
        step, values = self.values(coder, bits, levels, np.minimum(expected, 381), False, 0)
        values[: len(held)] += factor * held[:rank]
        return (timing, steering, classes), step, values

    def channel(self, frame, values, rank):
        (timing, steering, classes), num_columns = frame, len(self.delay_basis)
        x, y, delay = self.bases(classes)
        x = x * np.exp(2j * np.pi * steering / 2**self.steering_bits * np.arange(len(x)))[:, None]
        tensor = values.reshape(len(values), self.planes, len(x), len(y), -1)
        columns = np.einsum("xi,yj,ck,lpijk->lpxyc", x, y, delay, tensor, optimize=True)
        columns = columns.reshape(len(values), -1, num_columns) * self.calibration[:, None]
        if not self.subband:
            ramp = np.exp(
                -2j * np.pi * (timing % 2**20) / 2**20 * (np.arange(num_columns) - (num_columns - 1) / 2)
            )
            return columns * ramp * np.sqrt(columns.size / max(np.sum(np.abs(values) ** 2), 1 - self.noise))
        layers = np.stack([orthogonal(subband, rank) for subband in np.moveaxis(columns, 2, 0)], axis=2)
        return np.repeat(layers, self.subband, axis=2)[..., : self.subcarriers] * np.sqrt(layers.shape[1])

    def decode(self, payload, bits, rank=1):
        """[layer, antenna, subcarrier]."""
        frame, _, values = self.alone(RangeDecoder(payload, bits), bits, rank)
        return self.channel(frame, values, rank)

    def decode_next(self, payload, bits, rank=1):
        coder = RangeDecoder(payload, bits)
        self.held = self.change(coder, bits, rank) if coder.raw(1) else self.alone(coder, bits, rank)
        return self.channel(self.held[0], self.held[2], rank)
