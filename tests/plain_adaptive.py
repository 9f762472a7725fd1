"""The adaptive decoder as docs/formats.md states it, in Python integers and NumPy."""

import io
import itertools

import numpy as np


class RangeDecoder:
    def __init__(self, payload, bits):
        self.digits = itertools.chain(
            np.unpackbits(np.frombuffer(payload, np.uint8))[:bits].tolist(), itertools.repeat(0)
        )
        self.offset, self.width, self.raw_bits, self.shifted = 0, 1, 0, 0
        self.shift(48)

    def shift(self, count):
        self.shifted += count
        for digit in itertools.islice(self.digits, count):
            self.offset, self.width = 2 * self.offset + digit, 2 * self.width

    def narrow(self, unit, start, size):
        self.width = unit * size
        self.offset = min(self.offset - unit * start, self.width - 1)
        while self.width < 2**40:
            self.shift(8)

    def symbol(self, frequencies):
        unit, starts = self.width >> 16, [0, *itertools.accumulate(frequencies)]
        symbol = max(index for index in range(len(frequencies)) if starts[index] <= self.offset // unit)
        self.narrow(unit, starts[symbol], frequencies[symbol])
        return symbol

    def spent(self):
        excess = self.width.bit_length() - 16
        return 4096 * (self.shifted - excess - 16) + cost(self.width >> excess)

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


def water(attenuations, bits):
    return next((w for w in range(160) if np.maximum(w - attenuations, 0).sum() >= 4 * bits), 160)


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


def take_list(file, count):
    """A list of version 4, from a file that is read no further than its last byte."""
    bits = (byte >> shift & 1 for [byte] in iter(lambda: file.read(1), b"") for shift in range(7, -1, -1))

    def number(width):
        return sum(next(bits) << shift for shift in range(width - 1, -1, -1))

    widths = [number(4) for _ in range(0, count, 16)]
    numbers = [number(widths[index // 16]) for index in range(count)]
    for index in range(count):
        while not next(bits):
            numbers[index] += 2 ** widths[index // 16]
    return np.array([-(number + 1) // 2 if number % 2 else number // 2 for number in numbers], int)


def take_table(file, *shape):
    return take_list(file, int(np.prod(shape))).reshape(shape).cumsum(-1).cumsum(-2)


def take_bases(file, count, rows, columns):
    parts = [[1], [1, 1j]][int.from_bytes(file.read(4), "little")]
    exponents = take_list(file, columns * count).reshape(columns, count)
    total = count * sum(rows - 1 - column for column in range(columns))
    entries = iter(take_list(file, total * len(parts)).reshape(total, len(parts)) @ parts)
    bases = np.tile(np.eye(rows, dtype=complex), (count, 1, 1))
    for column, basis in np.ndindex(columns, count):
        w = np.array(
            [*[0] * column, 2.0 ** exponents[column, basis], *itertools.islice(entries, rows - 1 - column)]
        )
        bases[basis] = bases[basis] @ (np.eye(rows) - 2 * np.outer(w, w.conj()) / np.vdot(w, w))
    return bases[..., :columns]


def unfolded(folded):
    basis, half = folded.copy(), len(folded) // 2
    for row in range(half):
        basis[row] = (folded[row] - 1j * folded[half + row]) / np.sqrt(2)
        basis[-1 - row] = (folded[row] + 1j * folded[half + row]) / np.sqrt(2)
    basis[half : len(basis) - half] = folded[2 * half :]
    return basis


def frequencies_of(levels):
    weights = [(65536, 55109, 46341, 38968)[level % 4] * 256 >> level // 4 for level in levels.tolist()]
    frequencies = [1 + weight * (65536 - len(weights)) // sum(weights) for weight in weights]
    return [65536 - sum(frequencies[1:]), *frequencies[1:]]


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
        self.version, self.leak, self.held, self.in_step, self.phase = model_bytes[8], 1, None, False, 0
        if self.version > 1:
            settings = take("<u4", 20).tolist()
            if self.version < 4:
                self.calibration = take("<c8", num_x * num_y)
            else:
                self.calibration = np.exp(2j * np.pi / 256 * take_list(file, num_x * num_y))
            self.weights, self.gains = take("<f4", 8), take("u1", 8).tolist()
        if self.version > 2:
            self.floors, self.leak = take("i1", 8).tolist(), float(take("<f4"))
        self.planes, max_rank, denoised, self.timing_bits, self.usual_timing, self.saving = settings[:6]
        self.steering_bits, self.cuts, self.choice_bits = settings[7], settings[8:11], settings[15:19]
        self.over_water, self.order, self.most_spacing, self.reach = settings[11:15]
        self.subband, delays, head = take("<u4", 3).tolist()
        self.noise = float(take("<f4")) * (1 - denoised)
        columns, profiles, self.axes = (
            -(-self.subcarriers // (self.subband or 1)),
            max_rank * (max_rank + 1) // 2,
            [],
        )
        if self.version < 4:
            self.delay_basis = take("<c8", columns, delays)
        else:
            self.delay_basis = unfolded(take_bases(file, 1, columns, delays)[0])
        for size, length in ((num_x // self.planes,) * 2, (num_y, num_y), (head, delays)):
            width = int(take("<u4"))
            if self.version < 4:
                bases, attenuations = (
                    take("<c8", 2**width, size, size),
                    take("u1", profiles, 2**width, length),
                )
            else:
                bases = take_bases(file, 2**width, size, size)
                bases = np.array([*map(unfolded, bases)]) if len(self.axes) < 2 else bases
                attenuations = take_table(file, 2**width, profiles, length).swapaxes(0, 1)
            self.axes.append((width, bases, attenuations.astype(int)))
        if self.version < 4:
            self.frequencies, self.updates = take("<u2", 64, 64).tolist(), take("<i2", 64, 64).tolist()
            self.centroids = take("<f4", 64, 2)
        else:
            rows = [context if context < 36 else 32 + context % 4 for context in range(64)]
            places = [max(digits) * (max(digits) + 1) // 2 + min(digits) for digits in np.ndindex(8, 8)]
            levels, updates = (take_table(file, 36, 36)[rows][:, places] for _ in range(2))
            self.frequencies, self.updates = (
                [*map(frequencies_of, levels)],
                (updates * [1, *[16] * 63]).tolist(),
            )
            self.centroids = take_table(file, 36, 2)[rows] / 64
        self.widths = {
            "steering": self.steering_bits,
            **{name: axis[0] for name, axis in zip(("x", "y", "delay"), self.axes, strict=True)},
            **{"intra step": 4, "inter step": 4, "short mode": 3, "long mode": 4},
            **{f"anchor {layer}": width + 2 for layer, width in enumerate(self.choice_bits)},
        }
        if self.version > 3:
            sizes = [2**width for width in self.widths.values()]
            tables = np.split(take_table(file, 4, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
            self.tables = {
                name: [*map(frequencies_of, table)] for name, table in zip(self.widths, tables, strict=True)
            }
        elif self.version > 2:
            self.tables = {name: take("<u4", 4, 2**width).tolist() for name, width in self.widths.items()}

    def field(self, coder, name, bits):
        tier = sum(bits < cut for cut in self.cuts)
        if self.version > 2:
            return coder.symbol(self.tables[name][tier])
        if "step" in name:
            return 15
        less = tier if name in ("x", "y", "delay") else "mode" in name
        return coder.raw(max(self.widths[name] - less, 0))

    def bases(self, classes, steering=0):
        x, y, head = (axis[1][index] for axis, index in zip(self.axes, classes, strict=True))
        delay = self.delay_basis.astype(complex)
        delay[:, : len(head)] = delay[:, : len(head)] @ head
        return (
            x * np.exp(2j * np.pi * steering / 2**self.steering_bits * np.arange(len(x)))[:, None],
            y,
            delay,
        )

    def attenuations(self, classes, rank):
        """[layer, plane, beam, delay]."""
        first = rank * (rank - 1) // 2
        x, y, delay = (
            axis[2][first : first + rank, index] for axis, index in zip(self.axes, classes, strict=True)
        )
        attenuations = (x[:, :, None] + y[:, None]).reshape(rank, 1, -1, 1) + delay[:, None, None]
        return np.repeat(attenuations, self.planes, axis=1)

    def side_info(self, coder, bits):
        width = self.timing_bits
        count = width - self.saving * coder.raw(1) if 0 < self.saving <= width else width
        timing = (self.usual_timing + (coder.raw(count) - 2**count // 2) * 2 ** (20 - width)) % 2**20
        steering, *classes = (self.field(coder, name, bits) for name in ("steering", "x", "y", "delay"))
        return timing, steering, classes

    def values(self, coder, bits, attenuations, expected, kind):
        """The step, and the values in the shape of `attenuations`."""
        order = sorted(
            np.ndindex(attenuations.shape), key=lambda at: (attenuations[at], at[0], at[3], at[1], at[2])
        )
        spacing = min(1 if bits >= 512 else 2 if bits >= 128 else 3, self.most_spacing)
        symbol = self.field(coder, f"{kind} step", bits)
        offset = coder.signed(self.order) if symbol == 15 else symbol - 7
        step = min(max(water(expected, bits) - self.over_water + offset * spacing, -16), 160)
        values, noise = np.zeros(attenuations.shape, complex), self.noise * (kind == "intra")
        for layer in range(len(attenuations) if self.subband and kind == "intra" else 0):
            own = [at for at in order if at[0] == layer]
            choice, value = divmod(self.field(coder, f"anchor {layer}", bits), 4)
            at = own[min(choice, len(own) - 1)]
            values[at] = (0.45, 0.8, 1.1, 1.45)[value] * 2 ** (-attenuations[at] / 8)
            order.remove(at)
        spent, coder.raw_bits = coder.spent(), 0
        beam_offset, delay_offset = (
            np.zeros(attenuations.shape[2], int),
            np.zeros(attenuations.shape[::3], int),
        )
        noise *= 2 ** (step / 4) / (len(self.calibration) * len(self.delay_basis))
        for at in order:
            layer, _, beam, delay = at
            context = (
                20 + (64 * (step - expected[at] + 1) + beam_offset[beam] + delay_offset[layer, delay]) // 128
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
            beam_offset[beam] += self.updates[context][symbol]
            delay_offset[layer, delay] += self.updates[context][symbol]
        return step, values

    def intra(self, coder, bits, rank):
        side = self.side_info(coder, bits)
        attenuations = self.attenuations(side[2], rank)
        step, values = self.values(coder, bits, attenuations, attenuations, "intra")
        return side, step, np.array([unit(layer) for layer in values]) if self.subband else values

    def inter(self, coder, bits, rank, parity):
        drift = coder.signed(2) * 2 ** (18 - self.timing_bits) if self.timing_bits else 0
        repeats, weight = divmod(
            self.field(coder, "long mode" if bits >= 256 else "short mode", bits), 8 if bits >= 256 else 4
        )
        width = 0 if self.subband else 4 + sum(bits >= length for length in (128, 256, 512, 1024))
        phase = coder.raw(width) / 2**width
        last_side, last_step, reference = self.held or (None, 0, None)
        side = self.side_info(coder, bits) if repeats else last_side
        has_missed = not self.in_step
        if self.version > 2:
            has_missed = not self.held or parity != self.parity or side != last_side
        self.has_missed = has_missed
        if has_missed:
            self.in_step, self.parity = False, None
            if not repeats:
                return
        attenuations = self.attenuations(side[2], rank)
        floor = water(attenuations, bits) + self.floors[weight] if self.version > 2 else last_step + 9
        expected = np.minimum(
            attenuations + self.gains[weight], np.maximum(attenuations, (attenuations + 3 * floor) // 4)
        )
        step, values = self.values(coder, bits, attenuations, np.minimum(expected, 381), "inter")
        factor = min(self.weights[weight], self.leak) * np.exp(2j * np.pi * (phase - self.phase))
        if not has_missed:  # a decoder may conceal a missed intra report, and this one does not
            values[: len(reference)] += factor * reference[:rank]
        if self.version < 3:
            side, drift, phase = ((side[0] + drift) % 2**20, *side[1:]), 0, 0
        self.held, self.drift, self.phase, self.parity = (side, step, values), drift, phase, parity

    def channel(self, side, values, rank):
        (timing, steering, classes), num_columns = side, len(self.delay_basis)
        x, y, delay = self.bases(classes, steering)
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
        side, _, values = self.intra(RangeDecoder(payload, bits), bits, rank)
        return self.channel(side, values, rank)

    def decode_next(self, payload, bits, rank=1):
        """None while there is no estimate. A loss is told by clearing `in_step`."""
        coder = RangeDecoder(payload, bits)
        is_inter, parity = coder.raw(1), coder.raw(int(self.version > 2))
        if is_inter:
            self.inter(coder, bits, rank, parity)
        else:
            self.held, self.drift, self.phase, self.parity, self.in_step = (
                self.intra(coder, bits, rank),
                0,
                0,
                parity,
                True,
            )
        if self.held is None:
            return None
        (timing, *rest), _, values = self.held
        return self.channel((timing + self.drift, *rest), values, rank)
