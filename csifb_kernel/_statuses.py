"""What the kernels return. Users' jitted code and C programs see these numbers."""

OK, BAD_SHAPE, BAD_LENGTH, BAD_BUFFER, NOT_FINITE, ALL_ZERO, BAD_RANK, OUT_OF_STEP, NO_ESTIMATE = range(9)
BAD_TARGET, NO_SNR = 9, 10
