"""Vectors of complex numbers, as wide as the processor's."""
