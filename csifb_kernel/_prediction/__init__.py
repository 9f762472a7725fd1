"""The channel predictor: a Wiener filter in each cell of beam and delay. It is no part of a codec."""
