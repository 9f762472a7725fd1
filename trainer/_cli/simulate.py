"""`csifb simulate`."""

from typing import Annotated

from typer import Option

from . import impairments, options
from .output import say

_MOVING = "Moving users"


def simulate(
    output: options.ChannelsOutput,
    scenario: Annotated[str, Option(help="umi, uma or rma.")] = "umi",
    link: Annotated[
        str, Option(help="uplink or downlink. One seed gives the same users on both.")
    ] = "uplink",
    samples: Annotated[int, Option(help="How many users.")] = 2000,
    array: options.Array = "8x8",
    subcarriers: Annotated[int, Option(help="How many subcarriers.")] = 160,
    bandwidth_mhz: Annotated[float, Option(help="The band that the subcarriers span.")] = 8,
    seed: options.Seed = 0,
    line_of_sight: Annotated[
        bool, Option("--line-of-sight", help="Users see the panel with the scenario's probability.")
    ] = False,
    cross_polarised: Annotated[
        bool, Option("--cross-polarised", help="Crossed pairs: 16x2 is 2 polarisations x 8 columns x 2 rows.")
    ] = False,
    ue_antennas: Annotated[int | None, Option(help="Add an axis for 1 to 8 UE antennas.")] = None,
    reports: Annotated[
        int | None, Option(help="Add an axis for this many reports from each user.", rich_help_panel=_MOVING)
    ] = None,
    speed_kmh: Annotated[float, Option(help="Each user's speed.", rich_help_panel=_MOVING)] = 3,
    interval_ms: Annotated[float, Option(help="The time between reports.", rich_help_panel=_MOVING)] = 5,
    snr_db: options.Snr = None,
    timing_offset: impairments.TimingOffset = 0,
    snr_spread_db: impairments.SnrSpread = 0,
    phase_seed: impairments.PhaseSeed = None,
) -> None:
    """Generate channels by TR 38.901 V16.1.0."""
    from csifb_kernel._format.geometry import Geometry

    from .._channels.receiver import Receiver
    from .._files.writer import write_channels
    from .._progress import with_bar
    from .._simulator.generator import Simulation

    options.check_output(output)
    geometry = Geometry(options.parse_array(array), subcarriers)
    simulation = Simulation(
        samples,
        scenario,
        link,
        geometry,
        bandwidth_mhz * 1e6,
        seed,
        line_of_sight,
        cross_polarised,
        ue_antennas,
        reports,
        speed_kmh,
        interval_ms / 1000,
        snr_db,
        Receiver(timing_offset, snr_spread_db, phase_seed),
    )
    write_channels(
        output, simulation.shape, with_bar(simulation.blocks(), "Simulating", simulation.num_blocks)
    )
    say(f"Wrote {samples} {link} channels to {output}: {' x '.join(map(str, simulation.shape))}")
