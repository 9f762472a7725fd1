"""From coefficients to quantisation indices that fill a payload, and back."""
