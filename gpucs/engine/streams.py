"""Counter-based random numbers: a draw depends on the seed, the run's number, the generation and its slot alone.

A generation hashes its counter once, into one 64-bit key for each run. Each draw is then the top bits of that key
times a fixed odd multiplier (multiply-shift hashing). Vectors of noise are windows into fixed tables, because
computing a Lévy draw costs more than all the rest of a flight.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

TABLE_BITS = 16  # a table of float64 then takes 512 KB, and stays in a core's L2 cache
TABLE_SIZE = 1 << TABLE_BITS
BETA = 1.5  # the Lévy exponent, unless an algorithm has an option for it

Tables = dict[str, Tensor]


def _shift_right(bits: Tensor, places: int) -> Tensor:
    """An unsigned shift: torch's own keeps the sign."""
    return (bits >> places).bitwise_and_((1 << (64 - places)) - 1)


def mix(bits: Tensor) -> Tensor:
    """SplitMix64's finalizer, a bijection on 64-bit words."""
    bits = (bits ^ _shift_right(bits, 30)) * (0xBF58476D1CE4E5B9 - (1 << 64))
    bits = (bits ^ _shift_right(bits, 27)) * (0x94D049BB133111EB - (1 << 64))
    return bits ^ _shift_right(bits, 31)


def _words(stream: int, count: int) -> Tensor:
    return mix(mix(torch.arange(1, count + 1, device="cpu") + (stream << 40)))


@functools.lru_cache(maxsize=64)
def _seed_word(seed: int) -> int:
    return int(mix(torch.tensor(seed, device="cpu") ^ 0x5851F42D4C957F2D))


def run_keys(seed: int, runs: Sequence[int] | np.ndarray) -> Tensor:
    """One key for each run number. Under one seed, different numbers never share a key."""
    return mix(_seed_word(seed) + torch.from_numpy(np.array(runs, dtype=np.int64)))


def mantegna_scale(beta: float) -> float:
    """σ_u, in Mantegna's steps u / |v|^(1/β)."""
    numerator = math.gamma(1 + beta) * math.sin(math.pi * beta / 2)
    return (numerator / (math.gamma((1 + beta) / 2) * beta * 2 ** ((beta - 1) / 2))) ** (1 / beta)


@functools.cache
def _quantiles(stream: int, count: int = TABLE_SIZE) -> Tensor:
    """Shuffled, and evenly spaced: they follow a distribution more closely than a sample would."""
    return (_words(stream, count).argsort().double() + 0.5) / count


@functools.lru_cache(maxsize=16)
def _noise(beta: float) -> Tables:
    normal = torch.special.ndtri
    half = TABLE_SIZE // 2
    levy = mantegna_scale(beta) * normal(_quantiles(1, half)) / normal(_quantiles(2, half)).abs() ** (1 / beta)
    return {
        "levy": torch.cat([levy, -levy])[_words(3, TABLE_SIZE).argsort()],
        "normal": normal(_quantiles(4)),
        "gumbel": -(-_quantiles(5).log()).log(),
        "uniform": _quantiles(6),
    }


@functools.lru_cache(maxsize=6)
def _tables(longest: int, beta: float) -> Tables:
    wrapped = torch.arange(TABLE_SIZE + 16 * longest, device="cpu") % TABLE_SIZE
    noise = {name: table[wrapped] for name, table in _noise(beta).items()}
    return noise | {"multipliers": _words(7, 1024 * min(longest, 1024) + 64 * longest) | 1}


def make_tables(longest: int, device: torch.device, dtype: torch.dtype, beta: float = BETA) -> Tables:
    """The constants behind `Random`, with room for draws of some times `longest` along an axis."""
    rounded = 256 if longest <= 256 else -(-longest // 512) * 512  # so that like sizes share them. Draws are the same
    return {
        name: table.to(device, dtype if table.is_floating_point() else table.dtype)
        for name, table in _tables(rounded, beta).items()
    }


class Random:
    """The draws of one generation. Each method returns a tensor `[runs, *shape]` of new draws."""

    def __init__(self, keys: Tensor, generation: Tensor, tables: Tables) -> None:
        self._keys = mix(keys[:, None] * (generation + 1)) | 1  # [runs, 1]
        self._tables = tables
        self._used = 0

    def _multipliers(self, count: int) -> Tensor:
        start = self._used
        self._used = self._used + count
        if self._used > self._tables["multipliers"].shape[0]:
            raise RuntimeError("This generation draws too many single numbers. Draw vectors, such as uniform(n, dim).")
        return self._tables["multipliers"][start : self._used]

    def _bits(self, *shape: int) -> Tensor:
        bits = self._keys * self._multipliers(math.prod(shape))
        return bits if len(shape) == 1 else bits.view(-1, *shape)

    def _many_bits(self, shape: tuple[int, ...]) -> Tensor:
        """Like `_bits`, but a matrix takes only one multiplier for each row and each column."""
        if not shape:
            return self._bits(1)[:, 0]
        return self._bits(*shape) if len(shape) == 1 else self._bits(*shape[:-1], 1) * self._multipliers(shape[-1])

    def _window(self, name: str, shape: tuple[int, ...]) -> Tensor:
        if not shape:
            return self._window(name, (1,))[:, 0]
        starts = _shift_right(self._bits(*shape[:-1] or (1,)), 64 - TABLE_BITS)
        windows = self._tables[name].unfold(0, shape[-1], 1)
        drawn = torch.embedding(windows, starts)
        return drawn if len(shape) > 1 else drawn[:, 0]

    def uniform(self, *shape: int) -> Tensor:
        """Uniform on [0, 1), at the full precision of the search's dtype."""
        dtype = self._tables["uniform"].dtype
        digits = 53 if dtype == torch.float64 else 24
        return _shift_right(self._many_bits(shape), 64 - digits).to(dtype) * 2.0**-digits

    def integers(self, high: int | Tensor, *shape: int) -> Tensor:
        """Whole numbers from 0 to `high` - 1."""
        return (_shift_right(self._many_bits(shape), 32) * high) >> 32

    def permutation(self, count: int) -> Tensor:
        return self._bits(count).argsort(dim=-1)

    def coarse_uniform(self, *shape: int) -> Tensor:
        """Uniform on (0, 1) in steps of 2^-16. Faster than `uniform`, and fine for masks and weights."""
        return self._window("uniform", shape)

    def normal(self, *shape: int) -> Tensor:
        return self._window("normal", shape)

    def levy(self, *shape: int) -> Tensor:
        """Mantegna's Lévy steps, with the algorithm's β."""
        return self._window("levy", shape)

    def gumbel(self, *shape: int) -> Tensor:
        return self._window("gumbel", shape)
