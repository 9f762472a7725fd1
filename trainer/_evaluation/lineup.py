"""The schemes of one evaluation, and the settings that follow from them where the user gives none."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csifb_kernel import CsifbError, Model
from csifb_kernel._errors import whole_number
from csifb_kernel._format.geometry import BITS_PER_LAYER, check_array

from .conditions import DEFAULT_SUBBAND
from .description import usual_lengths

TYPE2 = "type2"
# A user's codec, from estimates, a length and a rank to what the base station decodes.
Function = Callable[[np.ndarray, int, int | None], Any]
Scheme = Model | Function | str | None  # TYPE2 and None are both Type II


def is_type2(scheme: Scheme) -> bool:
    return scheme is None or (isinstance(scheme, str) and scheme == TYPE2)


def name_of(scheme: Scheme) -> str:
    if isinstance(scheme, Model):
        return scheme.codec
    return TYPE2 if is_type2(scheme) else str(getattr(scheme, "__name__", type(scheme).__name__))


def shortest_length(model: Model, rank: int | None) -> int:
    return max(model.min_bits, BITS_PER_LAYER * (rank or 0))


def _check_scheme(name: str, scheme: Any, shape: tuple[int, ...]) -> None:
    if isinstance(scheme, Model) and scheme.shape != shape:
        raise CsifbError(
            f"{name} is for channels of {scheme.shape}, and these are {shape}: "
            "compare models with the same antennas and subcarriers as the channels"
        )
    if not (isinstance(scheme, Model) or is_type2(scheme) or callable(scheme)):
        found = repr(scheme) if isinstance(scheme, str) else f"a {type(scheme).__name__}"
        raise CsifbError(
            f"{name} is {found}: pass a Model, as from Model.load(path), {TYPE2!r}, "
            "or a function of (estimates, bits, rank)"
        )


@dataclass(frozen=True)
class Lineup:
    own: Scheme
    against: Mapping[str, Scheme]
    shape: tuple[int, ...]  # the channels' antennas and subcarriers
    given_array: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.against, Mapping) and all(isinstance(name, str) for name in self.against)):
            raise CsifbError('against gives each baseline a name: pass {"type2": "type2", "mine": function}')
        for name, scheme in (("the model", self.own), *self.against.items()):
            _check_scheme(name, scheme, self.shape)
        if (array := self.array) and array[0] * array[1] != self.shape[0]:
            raise CsifbError(
                f"a {array[0]}x{array[1]} array has {array[0] * array[1]} antennas, and the channels have "
                f"{self.shape[0]}: give the panel's true size"
            )

    @property
    def _schemes(self) -> list[Scheme]:
        return [self.own, *self.against.values()]

    @property
    def _models(self) -> list[Model]:
        return [scheme for scheme in self._schemes if isinstance(scheme, Model)]

    @property
    def first_model(self) -> Model | None:
        return next(iter(self._models), None)

    @property
    def array(self) -> tuple[int, int] | None:
        if self.given_array is not None:
            return check_array(self.given_array)
        return self.first_model.array if self.first_model else None

    def array_for(self, purpose: str) -> tuple[int, int]:
        if self.array is None:
            raise CsifbError(f"{purpose} needs the panel, and no model gives it: add array=(nx, ny)")
        return self.array

    def subband(self, given: int | None) -> int:
        usual = (self.first_model and self.first_model.subband) or DEFAULT_SUBBAND
        return min(usual if given is None else whole_number("subband", given, 1), self.shape[1])

    def rank(self, given: int | None) -> int | None:
        """A function can send either layers or whole channels, so it follows the models."""
        if given is not None:
            return whole_number("the rank", given, 1)
        if self._models:
            return 1 if all(model.subband for model in self._models) else None
        return 1 if all(map(is_type2, self._schemes)) else None

    def lengths(self, given: int | Iterable[int] | None, rank: int | None, *, by_need: bool) -> list[int]:
        if given is None and (model := self.first_model):
            usual = usual_lengths(model, shortest_length(model, rank))
            return usual[-1:] if by_need else usual
        is_many = isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0
        listed: Any = given if is_many else [] if given is None else [given]
        lengths = list(dict.fromkeys(whole_number("each of bits", bits, 1) for bits in listed))
        if not lengths:
            raise CsifbError("there are no lengths to score: add bits=[...]")
        return lengths

    def model_for_predictor(self) -> Model:
        """A predictor takes only the panel and the band from its model, so the least one will do."""
        array = self.array_for("the predictor")
        if self.first_model and self.first_model.array == array:
            return self.first_model
        from .._learning.train import train

        noise = np.random.default_rng(0).standard_normal((8, *self.shape, 2)).view(complex)[..., 0]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return train(noise, array, max_bits=1, eta=1)
