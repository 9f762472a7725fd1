"""From the bytes of a model to its kernels: parse and check, build the tables, and lay out the scratch."""
