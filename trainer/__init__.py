"""Offline side of csifb: training, channel files, a simulator and evaluation."""

from typing import TYPE_CHECKING

from csifb_kernel._lazy import lazy_names

if TYPE_CHECKING:
    from ._evaluation.evaluate import evaluate
    from ._evaluation.metrics import bit_error_rate, cdf, cosine_similarity, nmse, sgcs, sum_rate, throughput
    from ._evaluation.type2 import type2
    from ._files.channels import Channels
    from ._files.reader import read_channels
    from ._learning.train import train
    from ._simulator.generator import simulate
else:
    __getattr__, __dir__ = lazy_names(
        globals(),
        {
            "._evaluation.evaluate": ["evaluate"],
            "._evaluation.metrics": [
                "bit_error_rate",
                "cdf",
                "cosine_similarity",
                "nmse",
                "sgcs",
                "sum_rate",
                "throughput",
            ],
            "._evaluation.type2": ["type2"],
            "._files.channels": ["Channels"],
            "._files.reader": ["read_channels"],
            "._learning.train": ["train"],
            "._simulator.generator": ["simulate"],
        },
    )

__all__ = [
    "Channels",
    "bit_error_rate",
    "cdf",
    "cosine_similarity",
    "evaluate",
    "nmse",
    "read_channels",
    "sgcs",
    "simulate",
    "sum_rate",
    "throughput",
    "train",
    "type2",
]
