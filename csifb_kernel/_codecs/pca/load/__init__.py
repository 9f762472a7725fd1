"""From the bytes of a model to its kernels: parse and check, Gram-Schmidt, and the tables of a path."""
