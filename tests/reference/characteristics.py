"""One broken pipe by the method of characteristics, for an isothermal ideal gas.

With the speed of sound a, the invariants v ± a ln p change only by friction along dx/dt = v ± a:

    d/dt (v ± a ln p) = −λ v|v| / (2 D)

They are traced back from fixed points over each step (Hartree's method), along cubic splines.
The points crowd towards the break, whose square-root singularity leaves an error of first order.
"""

import numpy as np
from scipy.interpolate import CubicSpline


def broken_pipe(x, pressure, velocity, sound, drag, times, air, inlet=None):
    """The pipe breaks at its last point at time 0. Its first is closed, or held at `inlet`.

    `drag` is λ / (2 D). Gives, at the `times`, the pressures at both ends and the mass flux out.
    """
    level, v, now, rows = sound * np.log(pressure), np.array(velocity, float), 0.0, []
    for time in times:
        while now < time:
            dt = min(np.diff(x).min() / sound, time - now)
            half, arriving = drag * dt / 2, []
            for way in (1, -1):
                foot = x - (v + way * sound) * dt
                foot = x - ((v + np.interp(foot, x, v)) / 2 + way * sound) * dt
                invariant = CubicSpline(x, v + way * level - half * v * abs(v))
                arriving.append(invariant(np.clip(foot, x[0], x[-1])))
            forwards, backwards = arriving
            level, speed = (forwards - backwards) / 2, (forwards + backwards) / 2
            level[0] = sound * np.log(inlet) if inlet else -backwards[0]
            speed[0], speed[-1] = backwards[0] + level[0], forwards[-1] - sound * np.log(air)
            v = 2 * speed / (1 + np.sqrt(1 + 4 * half * abs(speed)))  # so v + half v|v| = speed
            v[-1] = np.clip(v[-1], 0, sound)
            level[-1], now = forwards[-1] - v[-1] * (1 + half * v[-1]), now + dt
        first, last = np.exp(level[[0, -1]] / sound)
        rows.append((first, last, last * v[-1] / sound**2))
    return np.array(rows)


def extrapolated(length, start, *others, points=400, **more):
    """From two meshes. `start(x)` gives the first pressures and velocities."""

    def on(count):
        s = np.linspace(0, 1, count + 1)
        x = length * (s + 0.9 * np.sin(np.pi * s) / np.pi)
        return broken_pipe(x, *start(x), *others, **more)

    return 2 * on(2 * points) - on(points)
