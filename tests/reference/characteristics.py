"""One broken pipe by the method of characteristics, for an isothermal ideal gas.

With the speed of sound a, the invariants v ± a ln p change only by friction along dx/dt = v ± a:

    d/dt (v ± a ln p) = −λ v|v| / (2 D)

They are traced back from fixed points over each step (Hartree's method), at most of first order.
The points crowd towards the break, where a choked flow has a square-root singularity.
"""

import numpy as np


def broken_pipe(x, pressure, velocity, sound, drag, times, air, inlet=None):
    """The pipe breaks at its last point at time 0. Its first is closed, or held at `inlet`.

    `drag` is λ / (2 D). Gives, at the `times`, the pressures at both ends and the mass flux out.
    """
    level, v, now, rows = sound * np.log(pressure), np.array(velocity, float), 0.0, []
    for time in times:
        while now < time:
            dt = min(np.min(np.diff(x) / (abs(v[1:]) + sound)), time - now)
            forwards, backwards = (
                np.interp(x - (v + way * sound) * dt, x, v + way * level) for way in (1, -1)
            )
            friction = dt * drag * abs(v)  # times the new velocity
            v, level = (forwards + backwards) / (2 + 2 * friction), (forwards - backwards) / 2
            level[0] = sound * np.log(inlet) if inlet else -backwards[0]
            v[0] = (backwards[0] + level[0]) / (1 + friction[0])
            v[-1] = np.clip((forwards[-1] - sound * np.log(air)) / (1 + friction[-1]), 0, sound)
            level[-1], now = forwards[-1] - v[-1] * (1 + friction[-1]), now + dt
        first, last = np.exp(level[[0, -1]] / sound)
        rows.append((first, last, last * v[-1] / sound**2))
    return np.array(rows)


def extrapolated(length, start, *others, points=400, **more):
    """From three meshes, by Aitken's rule. `start(x)` gives the first pressures and velocities."""

    def on(count):
        s = np.linspace(0, 1, count + 1)
        x = length * (s + 0.9 * np.sin(np.pi * s) / np.pi)
        return broken_pipe(x, *start(x), *others, **more)

    coarse, middle, fine = map(on, (points // 2, points, 2 * points))
    first, second = middle - coarse, fine - middle
    converges = abs(first) > 1.2 * abs(second)
    return fine + converges * second**2 / np.where(converges, first - second, 1.0)
