"""Random access: the nodes have no scheduler, and each decides alone. Begin at `medium`."""
