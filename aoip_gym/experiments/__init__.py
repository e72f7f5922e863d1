"""Comparisons, sweeps, the claims of the paper, and the benchmark."""
