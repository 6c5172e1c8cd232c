"""The losses in a station's own piping, filters and coolers.

After Schmidt et al., Data 2(4):40 (2017), each side has a fixed loss and one that grows with the
flow, as a resistor's does.
"""

from typing import Any

from gasjax.physics.arrays import namespace
from gasjax.physics.gas import Fluid

# The fixed losses at the inlet and the outlet [Pa], and then ζ / (2 A²) of each [1/m⁴].
Coefficients = tuple[float, float, float, float]
NO_LOSSES: Coefficients = 0.0, 0.0, 0.0, 0.0


def inside(losses: Any, fluid: Fluid, inlet: Any, outlet: Any, flow: Any) -> tuple[Any, Any]:
    """The pressures before and behind the machine or valve itself, from those of its nodes [Pa]."""
    if losses is None:
        return inlet, outlet
    xp, (fixed_in, fixed_out, drag_in, drag_out) = namespace(losses, inlet, outlet, flow), losses
    squared = xp.where(flow > 0, flow, 0.0) ** 2
    suction = inlet - fixed_in - drag_in * squared / fluid.density(inlet)
    # The density is that upstream, and so at the very pressure that is sought.
    discharge = outlet + fixed_out + drag_out * squared / fluid.density(outlet)
    discharge = outlet + fixed_out + drag_out * squared / fluid.density(discharge)
    # Newton's method may try a flow that would leave no pressure.
    return xp.where(suction > inlet / 100, suction, inlet / 100), discharge
