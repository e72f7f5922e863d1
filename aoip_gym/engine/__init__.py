"""Batches, episodes, long runs, and the base of compiled policies."""
