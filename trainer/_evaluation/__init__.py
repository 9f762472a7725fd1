"""Scoring a model, and reporting the scores.

`conditions` turns channels into the UEs' estimates and the truth. Each of the `schemes` feeds the
estimates back, and `curves` measures what arrives against the truth. `scores.evaluate` joins them for a
`lineup` of schemes. The public `evaluate` and the command only hand it their options, and show its result.
"""
