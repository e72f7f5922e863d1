"""The state of a network, its one transition, starts, and random networks."""
