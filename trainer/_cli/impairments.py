"""The options for a receiver's impairments. Each is named after its field of `Receiver`."""

from typing import Annotated

from typer import Option

_PANEL = "Receiver impairments"

TimingOffset = Annotated[
    float,
    Option(
        metavar="SAMPLES",
        help="Make each report early or late by up to this many samples of 1/bandwidth.",
        rich_help_panel=_PANEL,
    ),
]
SnrSpread = Annotated[
    float,
    Option(metavar="DB", help="Give each user an SNR up to this far from --snr-db.", rich_help_panel=_PANEL),
]
PhaseSeed = Annotated[
    int | None,
    Option(
        metavar="SEED",
        help="Give each antenna a fixed, unknown phase. The same seed is the same panel.",
        rich_help_panel=_PANEL,
    ),
]
