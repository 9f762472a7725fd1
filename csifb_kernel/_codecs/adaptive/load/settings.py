"""The numbers at the start of a model. Files of version 1 hold none of them."""

from typing import NamedTuple

from ...._compute.jit import kernel
from ...._format.geometry import MAX_BITS, MAX_RANK, Sides
from ...._format.reader import Reader, integer, real, require
from ..quantise.steps import StepRule
from ..transform.ramp import SYMBOL

MOST_TIMING_BITS = 15
MOST_STEERING_BITS = 8


class Settings(NamedTuple):
    """In the order of the file. The defaults are those of version 1."""

    polarisations: int = 1  # equal parts of the x axis that share its classes
    max_rank: int = 1
    measures_noise: int = 0
    timing_bits: int = 0
    usual_timing: int = 0
    near_saving: int = 0
    timing_lag: int = 1
    steering_bits: int = 0
    cuts: tuple[int, int, int] = (0, 0, 0)
    over_water: int = 13
    step_order: int = 2
    most_spacing: int = 3
    reach: int = 30
    choice_bits: tuple[int, ...] = (0,) * MAX_RANK
    water: float = 0.025  # for the choice of classes


_VERSION_1 = Settings()


@kernel
def step_rule(settings: Settings) -> StepRule:
    return StepRule(settings.over_water, settings.most_spacing)


@kernel
def parse_settings(reader: Reader, sides: Sides) -> Settings:
    if reader.version == 1:
        return _VERSION_1
    polarisations, cut, anchor = integer(reader, "number of polarisations", 1, 2), "cut", "anchor width"
    require(reader.kind, sides.num_x % polarisations == 0, "its polarisations do not divide the panel", ())
    return Settings(
        polarisations,
        integer(reader, "highest rank", 1, min(MAX_RANK, sides.num_x * sides.num_y)),
        integer(reader, "noise mode", 0, 1),
        integer(reader, "timing width", 0, MOST_TIMING_BITS),
        integer(reader, "usual timing", 0, SYMBOL - 1),
        integer(reader, "saving on a near timing", 0, MOST_TIMING_BITS),
        integer(reader, "timing lag", 1, max(sides.num_subcarriers - 1, 1)),
        integer(reader, "steering width", 0, MOST_STEERING_BITS),
        (
            integer(reader, cut, 0, MAX_BITS),
            integer(reader, cut, 0, MAX_BITS),
            integer(reader, cut, 0, MAX_BITS),
        ),
        integer(reader, "step over water", 0, 32),
        integer(reader, "order of the step's code", 0, 3),
        integer(reader, "step spacing", 1, 3),
        integer(reader, "reach", 0, 63),
        (
            integer(reader, anchor, 0, 4),
            integer(reader, anchor, 0, 4),
            integer(reader, anchor, 0, 4),
            integer(reader, anchor, 0, 4),
        ),
        real(reader, "water level", 1e-6, 1),
    )
