"""Random and quasi-random points, each of which depends only on its number and the seed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from typing import TYPE_CHECKING, Literal

import numpy as np

from .distributions import Distribution, as_distributions

if TYPE_CHECKING:
    from jaxtyping import Float, Int
    from numpy.typing import ArrayLike, NDArray

    from .copula import Copula

Method = Literal["sobol", "monte-carlo"]

BITS = 32
_LOW_BITS = 7  # of a Sobol point's number
REPLICATES = 8
STUDENT = 2.365  # the two-sided 95 % quantile for 8 replicates
CONFIDENCE = 0.99  # of every error and interval that a verb states, since it states many at once
SURE_STUDENT, CONFIDENT = 3.5, 2.6  # its quantiles: for 8 replicates; of the normal distribution
MAX_MESH = 2**24


def points(
    distributions: Iterable[Distribution],
    start: int,
    stop: int,
    seed: int = 0,
    method: Method = "sobol",
) -> Float[NDArray, "n input"]:
    """The points numbered `start` to `stop` − 1, the same however the range is cut up."""
    laws = as_distributions(distributions)
    return transform(laws, unit_points(len(laws), start, stop, (seed,), method))


@dataclass(frozen=True, eq=False)
class Samples:
    """Equally weighted points. If `replicated`, they are 8 independent sets, one after another."""

    points: Float[NDArray, "n input"]
    replicated: bool = False
    resolution: float = 0.0  # a mesh cannot place a limit more finely than half a cell
    _student: float = STUDENT

    def frequency(self, happened: NDArray) -> tuple[NDArray, NDArray]:
        """The share of samples [n, ...] with an event, and its 95 % sampling error."""
        count, share = len(happened), happened.mean(axis=0)
        if self.replicated:
            sets = happened.reshape(REPLICATES, count // REPLICATES, *happened.shape[1:])
            error = self._student * sets.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(REPLICATES)
        else:
            error = 1.96 * np.sqrt(share * (1 - share) / count)
        # An event that no sample shows may still have the probability 3 / n.
        least = max(3 / count, self.resolution) if self.points.shape[1] else 0.0
        return share, np.maximum(error, least)


def draw(
    distributions: Iterable[Distribution],
    count: int | None = None,
    *,
    method: Literal["sobol", "monte-carlo", "mesh"] = "sobol",
    seed: int = 0,
) -> Samples:
    """`count` points (2¹⁴ by default), or a mesh with `count` per input (the paper's 51).

    Sobol points come as 8 scramblings, so their count is rounded up to a multiple of 8. The
    mesh has the midpoints of equally likely intervals.
    """
    laws = as_distributions(distributions)
    if count is None:
        count = 51 if method == "mesh" else 2**14
    if count < 1:
        raise ValueError(f"The count of samples is {count}. Give 1 or more.")
    if method == "mesh":
        total = count ** len(laws)
        if total > MAX_MESH:
            raise ValueError(
                f"A mesh of {count}^{len(laws)} points is too large. Use Sobol points."
            )
        cells = np.indices((count,) * len(laws)).reshape(len(laws), total).T
        return Samples(transform(laws, (cells + 0.5) / count), resolution=0.5 / count)
    if method == "sobol":
        each = -(-count // REPLICATES)
        sets = [unit_points(len(laws), 0, each, (seed, 1 + r), method) for r in range(REPLICATES)]
        return Samples(transform(laws, np.concatenate(sets)), replicated=True)
    return Samples(points(laws, 0, count, seed, method))


def in_turns(inputs: int, start: int, stop: int, seed: int) -> Float[NDArray, "n input"]:
    """Sobol points in the unit cube that take turns among 8 scramblings."""
    begin, end = start // REPLICATES, -(-stop // REPLICATES)
    sets = [unit_points(inputs, begin, end, (seed, 1 + r), "sobol") for r in range(REPLICATES)]
    turns = np.stack(sets, axis=1).reshape((end - begin) * REPLICATES, inputs)
    return turns[start % REPLICATES :][: stop - start]


def fresh_inputs(
    copula: Copula, start: int, stop: int, seed: int, method: Method = "sobol"
) -> Float[NDArray, "n input"]:
    """The samples numbered `start` to `stop` − 1. Sobol points come `in_turns`."""
    laws = copula.germs
    if method != "sobol":
        return copula.inputs(points(laws, start, stop, seed, method))
    return copula.inputs(transform(laws, in_turns(len(laws), start, stop, seed)))


def binomial_interval(
    hits: ArrayLike, trials: int, confidence: float = 0.95
) -> tuple[NDArray, NDArray]:
    """The two-sided Clopper–Pearson interval for a probability."""
    from scipy.special import betaincinv

    k = np.asarray(hits, float)
    if not (0 < confidence < 1 and np.all((k >= 0) & (k <= trials))):
        raise ValueError("Give between 0 and `trials` hits, and a confidence such as 0.95.")
    tail = (1 - confidence) / 2
    low = np.where(k > 0, betaincinv(k, trials - k + 1, tail), 0.0)
    return low, np.where(k < trials, betaincinv(k + 1, trials - k, 1 - tail), 1.0)


def transform(laws: Sequence[Distribution], u: NDArray) -> Float[NDArray, "n input"]:
    """From the unit cube to the inputs."""
    y = np.empty(u.shape)
    for direction, law in enumerate(laws):
        y[:, direction] = law.quantile(u[:, direction])
    return y


def _flips(numbers: NDArray, directions: NDArray) -> NDArray:
    """Each bit of a number flips the digits of its direction."""
    digits = np.zeros((len(numbers), directions.shape[1]), np.int64)
    for bit, direction in enumerate(directions):
        digits ^= (numbers[:, None] >> bit & 1) * direction
    return digits


def unit_points(
    inputs: int, start: int, stop: int, seed: tuple[int, ...], method: str
) -> Float[NDArray, "n input"]:
    """Points strictly inside the unit cube, from raw bits, which NumPy keeps across versions."""
    start, stop = int(start), int(stop)
    if not 0 <= start <= stop <= 2**BITS or min(seed) < 0:
        raise ValueError(f"Give 0 ≤ start ≤ stop ≤ 2^{BITS}, and a seed that is not negative.")
    generator = np.random.PCG64(seed)
    if method == "monte-carlo":
        generator.advance(start * inputs)
        return ((generator.random_raw((stop - start, inputs)) >> 12) + 0.5) / 2.0**52
    if method != "sobol":
        raise ValueError(f'The method {method!r} is not known. Give "sobol" or "monte-carlo".')

    # Matoušek's scrambling: each digit also flips a random choice of the less significant ones.
    random = (generator.random_raw((inputs, BITS + 1)) >> (64 - BITS)).astype(np.int64)
    digit = 1 << np.arange(BITS)
    flips = digit | (random[:, :BITS] & (digit - 1))
    plain = direction_numbers(inputs, max(stop - 1, 0).bit_length())
    scrambled = np.bitwise_xor.reduce(np.where(plain[..., None] & digit, flips, 0), axis=-1)
    # A number's low and high bits flip digits apart from each other, and each has few values.
    high, low = np.divmod(np.arange(start, stop), 2**_LOW_BITS)
    first = start >> _LOW_BITS
    of_high = _flips(np.arange(first, (stop >> _LOW_BITS) + 1), scrambled[_LOW_BITS:])
    of_low = _flips(np.arange(2**_LOW_BITS), scrambled[:_LOW_BITS]) ^ random[:, BITS]
    digits = of_high[high - first] ^ of_low[low]
    return (digits + 0.5) / 2.0**BITS


@lru_cache(maxsize=32)
def direction_numbers(inputs: int, bits: int) -> Int[NDArray, "bit input"]:
    """Joe and Kuo's numbers, from SciPy's table: importing scipy.stats costs half a second."""
    try:
        polynomials, initial = _sobol_table()
    except (OSError, KeyError):
        return _ask_scipy(inputs, bits)
    if inputs > len(polynomials):
        raise ValueError(f"Sobol points allow {len(polynomials)} inputs. Use Monte Carlo.")
    numbers = np.ones((bits, inputs), np.int64)
    for column in range(1, inputs):
        polynomial = int(polynomials[column])
        degree = polynomial.bit_length() - 1
        m = initial[column, :degree].tolist()
        while len(m) < bits:
            following = m[-degree]
            for back in range(1, degree + 1):
                following ^= (polynomial >> (degree - back) & 1) * m[-back] << back
            m.append(following)
        numbers[:, column] = m[:bits]
    return numbers << (BITS - 1 - np.arange(bits))[:, None]


@lru_cache(maxsize=1)
def _sobol_table() -> tuple[NDArray, NDArray]:
    path = files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with path.open("rb") as file, np.load(file) as table:
        return table["poly"], table["vinit"]


def _ask_scipy(inputs: int, bits: int) -> Int[NDArray, "bit input"]:
    """The same numbers through SciPy's public interface, should its table ever move."""
    from scipy.stats import qmc

    engine = qmc.Sobol(inputs, scramble=False)
    numbers = np.zeros((bits, inputs), np.int64)
    for bit in range(bits):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        numbers[bit] = engine.random()[0] * 2**BITS
    return numbers
