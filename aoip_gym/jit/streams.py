"""Random numbers for kernels. A stream's state is a plain integer, so copies go on alike."""

import numpy as np

from aoip_gym.jit.compiling import inlined
from aoip_gym.support.arrays import Ints


def new_stream(rng: np.random.Generator) -> int:
    """The start of a stream."""
    return int(rng.bit_generator.random_raw()) >> 1


@inlined
def next_bits(streams: Ints, index: int) -> np.uint64:
    """The next 64 bits of one stream (SplitMix64)."""
    bits = np.uint64(streams[index]) + np.uint64(0x9E3779B97F4A7C15)
    streams[index] = np.int64(bits)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(streams: Ints, index: int) -> float:
    """The next number in [0, 1) of one stream."""
    return float(next_bits(streams, index) >> np.uint64(11)) * 2.0**-53


@inlined
def spread_bits(key: np.uint64, index: int) -> int:
    """30 random bits for each index, from one draw of `next_bits`.

    It is MurmurHash3's finaliser, whose 32-bit products let a loop over the indices use SIMD.
    """
    word = np.uint32
    bits = word(word(key) + word(index) * word(0x9E3779B9))
    bits = word(word(bits ^ (bits >> word(16))) * word(0x85EBCA6B))
    bits = word(word(bits ^ (bits >> word(13)) ^ word(key >> np.uint64(32))) * word(0xC2B2AE35))
    return int(np.int32(word(bits ^ (bits >> word(16))) >> word(2)))
