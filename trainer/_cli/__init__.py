"""The `csifb` command, with a module for each subcommand.

Help needs every signature and must appear at once. So these modules import NumPy, Numba and
whatever uses them inside their functions.
"""
