"""Machine code for the solver's inner loops.

Numba compiles all the kernels once, in a process of its own, into one object file. A solve only links that
file, because importing Numba would take longer than most solves do.
"""
