"""Benchmarks, grouped by the question that they answer. `./run bench` lists them."""
