"""Run time of csifb: model files, the UE's predictor and encoder, and the base station's decoder."""

from typing import TYPE_CHECKING

from ._errors import CsifbError
from ._lazy import lazy_names

if TYPE_CHECKING:
    from ._api.decoder import Decoder
    from ._api.encoder import Encoder
    from ._api.model import Model
    from ._api.predictor import Predictor
else:
    __getattr__, __dir__ = lazy_names(
        globals(),
        {
            "._api.decoder": ["Decoder"],
            "._api.encoder": ["Encoder"],
            "._api.model": ["Model"],
            "._api.predictor": ["Predictor"],
        },
    )

__version__ = "0.4.0"
__all__ = ["CsifbError", "Decoder", "Encoder", "Model", "Predictor"]
