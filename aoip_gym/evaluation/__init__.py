"""A policy's long-run averages, and what they are measured against. Begin at `running`."""
