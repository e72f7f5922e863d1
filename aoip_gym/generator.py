"""The public path of `NetworkGenerator`."""

from aoip_gym.model.generator import NetworkGenerator

__all__ = ["NetworkGenerator"]
