"""The kernels as a C library, and a model as images of its tables."""
