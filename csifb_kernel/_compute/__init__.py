"""How kernels are compiled, how they hold their data, and the vectors that they compute with."""
