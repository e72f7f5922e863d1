"""Compiling with Numba. Nothing outside this folder touches its internals."""
