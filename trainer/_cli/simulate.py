"""`csifb simulate`."""

from typing import Annotated

from typer import Option

from . import options
from .output import say


def simulate(
    output: options.ChannelsOutput,
    scenario: Annotated[str, Option(help="umi or rma.")] = "umi",
    link: Annotated[
        str, Option(help="uplink or downlink. One seed gives the same users on both.")
    ] = "uplink",
    samples: Annotated[int, Option(help="How many users.")] = 2000,
    array: options.Array = "8x8",
    subcarriers: Annotated[int, Option(help="How many subcarriers.")] = 160,
    bandwidth_mhz: Annotated[float, Option(help="The band that the subcarriers span.")] = 8,
    seed: options.Seed = 0,
) -> None:
    """Generate clean TR 38.901 NLOS channels."""
    from csifb_kernel._format.geometry import Geometry

    from .._files.writer import write_channels
    from .._progress import with_bar
    from .._simulator.generator import Simulation

    options.check_output(output)
    geometry = Geometry(options.parse_array(array), subcarriers)
    simulation = Simulation(samples, scenario, link, geometry, bandwidth_mhz * 1e6, seed)
    write_channels(
        output, simulation.shape, with_bar(simulation.blocks(), "Simulating", simulation.num_blocks)
    )
    say(f"Wrote {samples} {link} channels to {output}")
