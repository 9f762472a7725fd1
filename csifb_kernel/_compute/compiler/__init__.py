"""Every change to Numba's compiler, cache and calls. Kernels use it through `jit`."""
