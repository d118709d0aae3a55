"""Kernel trees as flat programs, and the Cython loops that run them."""
