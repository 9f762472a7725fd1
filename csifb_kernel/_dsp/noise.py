"""The one account of noise: what is measured, when that is trusted, and what stands in otherwise.

Noise is white, so it fills a report's *quiet* parts, which the channel leaves nearly empty: its late
delays and its weak beams. All of a UE's antennas count alike, and their mean is the noise.

- The mean power of a quiet part is a *ceiling*, since the part holds the noise and any signal there.
- Its *clutter* is the most signal that it is likely to hold. The model's classes tell how much the cell's
  users leave there. A ceiling is trusted as far as it exceeds the clutter.
- Where it does not, the *usual* noise stands in: the training set's, or for a layer what follows from its
  channel's. A ceiling far below that shows that the report is not a usual one, and then nothing stands in.
- A report in which nothing `stands_out` is taken for a white channel, and has no noise of its own.

`cell_noise` applies this to cells of beam and delay, and the adaptive codec's `shrinkage` to coefficients.
"""

import math

from .._compute.jit import inline

# The clutter over what the classes expect. Less removes more noise where few directions are empty, and
# takes more of the late echoes of a clean channel for noise.
_CLUTTER_OVER_EXPECTED = 8.0
_LEAST_SIGNAL = 0.05  # or a white channel, whose ceiling is all of its power, would pass for noise
_TINY = 1e-30


@inline
def noise_under(ceiling: float, clutter: float, usual: float) -> float:
    """max(ceiling - clutter^2 / ceiling, min(usual, ceiling, 2 ceiling^2 / usual)), which has no jump."""
    stand_in = min(usual, ceiling, 2 * ceiling * ceiling / (usual + _TINY))
    return max(ceiling - clutter * clutter / (ceiling + _TINY), stand_in, 0.0)


@inline
def clutter_under(ceiling: float, level: float) -> float:
    """As shares of the mean power, where the signal usually has that `level` over its own mean.

    With L a multiple of that level, ceiling = noise + L * signal gives L (1 - ceiling) / (1 - L).
    """
    most = min(_CLUTTER_OVER_EXPECTED * level, 0.999)
    return most * max(1 - ceiling, _LEAST_SIGNAL) / (1 - most)


@inline
def least_clutter(count: int) -> float:
    """As a share of the mean power. A few entries cannot show that they are flat."""
    return 0.3 / (count * math.sqrt(count))


@inline
def stands_out(power: float, level: float, count: int, deviations: float) -> bool:
    """Whether a mean over `count` entries is more than chance makes of that level. The tail is a gamma's."""
    return power > level * (1 + deviations / math.sqrt(count) + (deviations * deviations - 1) / (3 * count))
