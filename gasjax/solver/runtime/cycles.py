"""Fixed points x = f(x) of a costly function, by Anderson's acceleration.

The same few lines serve NumPy, for a batch along the first axes, and traced JAX.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import lax

from gasjax.physics.arrays import namespace

_MEMORY, _MOST = 6, 60  # earlier calls that are mixed; calls
_REGULAR = 1e-13
_GOOD_ENOUGH = 100.0  # times the tolerance, where rounding or a kink stops the progress


class _Search(NamedTuple):
    x: Any  # [..., n] to try next, or the answer
    images: Any  # [..., memory, n] the latest first
    residuals: Any
    known: Any  # how many of those there are
    error: Any  # in tolerances; infinite where f has no value
    done: Any
    calls: Any


def fixed_point(
    f: Callable[[Any], Any], start: Any, tolerance: float, reach: float | None = None
) -> tuple[Any, Any]:
    """The x at which no entry of f(x) − x exceeds the tolerance, and whether it was found.

    Where f has no value it gives NaN; if it has none after a plain iteration, that x is returned.
    No entry is extrapolated further than `reach`. Without one, f is taken to be affine, and the
    tolerance is relative.
    """
    xp = namespace(start)

    def advance(now: _Search) -> _Search:
        image = f(now.x)
        lost = ~xp.isfinite(image).all(-1)
        image = xp.where(lost[..., None], now.images[..., 0, :], image)
        size = tolerance * (1.0 if reach else xp.abs(image).max(-1) + 1e-300)
        error = xp.where(lost, xp.inf, xp.abs(image - now.x).max(-1) / size)
        stalled = (error < _GOOD_ENOUGH) & (error > now.error / 2)
        done = (error <= 1) | stalled | (lost & (now.known < 2))
        images, residuals = (
            xp.concatenate([new[..., None, :], old[..., :-1, :]], axis=-2)
            for new, old in ((image, now.images), (image - now.x, now.residuals))
        )
        known = xp.where(lost, 0, now.known + 1)
        leap = _mixed(images, residuals, xp.maximum(known, 1)) - image
        if reach:
            leap = leap * (reach / xp.maximum(xp.abs(leap).max(-1, keepdims=True), reach))
        x = xp.where((done | now.done | (now.calls + 1 >= _MOST))[..., None], now.x, image + leap)
        error = xp.where(now.done, now.error, error)
        return _Search(x, images, residuals, known, error, done | now.done, now.calls + 1)

    def goes_on(now: _Search) -> Any:
        return ~now.done.all() & (now.calls < _MOST)

    batch, past = start.shape[:-1], xp.stack([start] * _MEMORY, axis=-2)
    flags = xp.zeros(batch, int), xp.full(batch, xp.inf, float), xp.zeros(batch, bool)
    search = _Search(start, past, 0 * past, *flags, xp.zeros((), int))
    if xp is not namespace():
        search = lax.while_loop(goes_on, advance, search)
    else:
        while goes_on(search):
            search = advance(search)
    return search.x, search.error < _GOOD_ENOUGH


def _mixed(images: Any, residuals: Any, known: Any) -> Any:
    """The mean of the images whose residual is least."""
    xp = namespace(images)
    used = xp.arange(_MEMORY) < known[..., None]
    inverse = used / (xp.linalg.norm(residuals, axis=-1) + 1e-150)
    units = residuals * inverse[..., None]
    gram = units @ xp.swapaxes(units, -1, -2) + xp.eye(_MEMORY) * (~used + _REGULAR)[..., None]
    inverse = inverse / inverse.max(-1, keepdims=True)
    weights = inverse * xp.linalg.solve(gram, inverse[..., None])[..., 0]
    return (weights[..., None] * images).sum(-2) / weights.sum(-1, keepdims=True)
