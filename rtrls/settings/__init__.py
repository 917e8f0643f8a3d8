"""How a setting is declared. Each layer declares its own, in its `settings` module.

Those modules import neither Numba nor NumPy, so that `rtrls --help` is quick.
"""
