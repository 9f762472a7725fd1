"""A model's settings. The defaults are those of format version 1, whose files hold none of them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..._format.container import Reader, integers
from ..._format.geometry import MAX_BITS, MAX_RANK, Geometry
from .inter.prediction import MOST_WEIGHT, NUM_WEIGHTS, Weights
from .quantise.steps import StepRule
from .transform.timing import SYMBOL

MOST_TIMING_BITS = 15
MOST_STEERING_BITS = 8
MOST_PREDICTION_GAIN = 63


@dataclass(frozen=True)
class Settings:
    calibration: np.ndarray  # complex64 [antenna]
    polarisations: int = 1  # equal parts of the x axis that share its classes
    max_rank: int = 1
    measures_noise: bool = False
    timing_bits: int = 0
    usual_timing: int = 0
    near_saving: int = 0
    timing_lag: int = 1
    steering_bits: int = 0
    cuts: tuple[int, int, int] = (0, 0, 0)
    rule: StepRule = field(default=StepRule(over_water=13, most_spacing=3))
    step_order: int = 2
    reach: int = 30
    choice_bits: tuple[int, ...] = (0,) * MAX_RANK
    water: float = 0.025  # for the choice of classes
    weights: Weights = field(default=Weights(np.zeros(0), np.zeros(0), np.zeros(0), 1.0))
    is_resilient: bool = False  # from version 3 on

    def serialise(self) -> bytes:
        timing = self.timing_bits, self.usual_timing, self.near_saving, self.timing_lag
        numbers = self.polarisations, self.max_rank, self.measures_noise, *timing, self.steering_bits
        arrays = (
            np.float32(self.water),
            self.calibration.astype("<c8"),
            self.weights.values.astype("<f4"),
            self.weights.gains.astype("u1"),
            self.weights.floors.astype("i1"),
            np.float32(self.weights.leak),
        )
        steps = self.rule.over_water, self.step_order, self.rule.most_spacing, self.reach
        return b"".join(
            [integers(*numbers, *self.cuts, *steps, *self.choice_bits), *(each.tobytes() for each in arrays)]
        )

    @classmethod
    def parse(cls, reader: Reader, geometry: Geometry) -> Self:
        if reader.version == 1:
            return cls(np.ones(geometry.num_antennas, np.complex64))
        polarisations = reader.integer("number of polarisations", 1, 2)
        reader.require(geometry.array[0] % polarisations == 0, "its polarisations do not divide the panel")
        max_rank = reader.integer("highest rank", 1, min(MAX_RANK, geometry.num_antennas))
        measures_noise = bool(reader.integer("noise mode", 0, 1))
        timing = (
            reader.integer("timing width", 0, MOST_TIMING_BITS),
            reader.integer("usual timing", 0, SYMBOL - 1),
            reader.integer("saving on a near timing", 0, MOST_TIMING_BITS),
            reader.integer("timing lag", 1, max(geometry.num_subcarriers - 1, 1)),
        )
        steering_bits = reader.integer("steering width", 0, MOST_STEERING_BITS)
        first, second, third = (reader.integer("cut", 0, MAX_BITS) for _ in range(3))
        over_water = reader.integer("step over water", 0, 32)
        step_order = reader.integer("order of the step's code", 0, 3)
        rule = StepRule(over_water, reader.integer("step spacing", 1, 3))
        reach = reader.integer("reach", 0, 63)
        choice_bits = tuple(reader.integer("anchor width", 0, 4) for _ in range(MAX_RANK))
        water = reader.real("water level", 1e-6, 1)
        calibration = reader.complex_array("calibration", 2, geometry.num_antennas)
        is_resilient = reader.version >= 3
        weights = Weights(
            reader.bounded("prediction", "<f4", 0, MOST_WEIGHT, NUM_WEIGHTS),
            reader.bounded("prediction", "u1", 0, MOST_PREDICTION_GAIN, NUM_WEIGHTS),
            reader.bounded("prediction", "i1", -63, 63, NUM_WEIGHTS) if is_resilient else np.zeros(0),
            reader.real("leak", 0, 1) if is_resilient else 1.0,
        )
        return cls(
            calibration,
            polarisations,
            max_rank,
            measures_noise,
            *timing,
            steering_bits,
            (first, second, third),
            rule,
            step_order,
            reach,
            choice_bits,
            water,
            weights,
            is_resilient,
        )
