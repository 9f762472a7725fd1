"""The two sources. They have the same methods, so nothing else asks which one it has."""

from .channel import ChannelSource
from .precoder import PrecoderSource

Source = ChannelSource | PrecoderSource
