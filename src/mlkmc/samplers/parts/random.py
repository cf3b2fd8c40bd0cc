"""Random numbers inside the kernels. A stream is the four words of NumPy's SFC64 generator."""

import math

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import multiply_high
from mlkmc.samplers.parts.jit import compiled, inline

WORDS = 4  # of a stream. A kernel's array of them may go on with words that were drawn ahead
_LAYERS = 256
_TAIL = 7.69711747013105  # where 256 layers of equal area close (Marsaglia and Tsang, 2000)
_STEP = 2.0**-53
_LOG_2 = math.log(2)
LOG_FLOOR_ERROR = 0.06


def stream(seed: int, *key: int) -> Array:
    """An independent stream for each key under one seed."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))
    return np.asarray(generator.state["state"]["state"])


def _ziggurat_edges() -> Array:
    area = (_TAIL + 1) * math.exp(-_TAIL)
    edges = [_TAIL + 1, _TAIL]
    for _ in range(_LAYERS - 2):
        edges.append(-math.log(area / edges[-1] + math.exp(-edges[-1])))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-_EDGES)


@inline
def bits(random: Array) -> np.uint64:
    """64 random bits."""
    a, b, c, counter = random[0], random[1], random[2], random[3]
    result = a + b + counter
    random[0] = b ^ (b >> np.uint64(11))
    random[1] = c + (c << np.uint64(3))
    random[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + result
    random[3] = counter + np.uint64(1)
    return result


@inline
def as_uniform(word: np.uint64) -> float:
    """The top 53 bits, as a number in [0, 1)."""
    return float(np.int64(word >> np.uint64(11)) * _STEP)


@inline
def uniform(random: Array) -> float:
    """A number in [0, 1). Times any total, it stays below that total."""
    return as_uniform(bits(random))


@inline
def below(random: Array, count: int) -> int:
    """An integer in [0, count)."""
    return multiply_high(bits(random), count)


@inline
def below_and_uniform(random: Array, count: int) -> tuple[int, float]:
    """An integer in [0, count), and a number in [0, 1) from the bits that it leaves."""
    word = bits(random)
    return multiply_high(word, count), as_uniform(word * np.uint64(count))


@inline
def log_floor(value: float) -> float:
    """A lower bound on the logarithm, within LOG_FLOOR_ERROR, read off the float's bits."""
    return float(np.float64(value).view(np.int64) * (_LOG_2 / 2**52) - (1023 * _LOG_2 + 1e-9))


@inline
def _ziggurat_point(random: Array) -> tuple[int, float]:
    word = bits(random)
    layer = int(np.int64(word & np.uint64(_LAYERS - 1)))
    return layer, as_uniform(word) * _EDGES[layer]


@compiled
def _exponential_at_edge(random: Array, layer: int, point: float) -> float:
    passed = 0.0
    while point >= _EDGES[layer + 1]:
        if layer == 0:
            passed += _TAIL  # the tail is the same distribution, shifted
        else:
            height = _HEIGHTS[layer] + uniform(random) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
            if height < math.exp(-point):
                break
        layer, point = _ziggurat_point(random)
    return passed + point


@inline
def exponential(random: Array) -> float:
    """A unit exponential, by the ziggurat method: 98 draws in 100 need no logarithm."""
    layer, point = _ziggurat_point(random)
    if point < _EDGES[layer + 1]:
        return point
    return _exponential_at_edge(random, layer, point)


@compiled
def gamma(random: Array, count: int) -> float:
    """The sum of `count` unit exponentials (Marsaglia and Tsang, 2000)."""
    if count < 2:
        return exponential(random) if count else 0.0
    mode = count - 1 / 3
    while True:
        normal = math.sqrt(2 * exponential(random)) * math.cos(2 * math.pi * uniform(random))
        cube = (1 + normal / math.sqrt(9 * mode)) ** 3
        if cube > 0 and exponential(random) > mode * (cube - 1 - math.log(cube)) - normal**2 / 2:
            return mode * cube
