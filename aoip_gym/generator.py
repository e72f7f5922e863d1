"""The path under which pickles from 0.1.0 look for `NetworkGenerator`."""

from aoip_gym.model.generator import NetworkGenerator

__all__ = ["NetworkGenerator"]
