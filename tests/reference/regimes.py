"""Stations and nodes that change their equation: each is in one regime during a time step.

gasjax writes one piecewise equation and lets Newton's method find the piece. Here the regime is a
state, which changes when an inequality that it relies on breaks.
"""

import numpy as np

from . import laws

CAPS = ("power", "ratio", "flow", "inlet_pressure", "outlet_pressure")
CLOSED, LEVEL, SET = range(3)  # of a station; the caps follow
FREE, HELD, NONE = range(3)  # of a node: its full flow, its pressure, or no flow
PER_FLOW = 1e3  # [Pa s/kg] only scales equations
SLACK = 1e-2  # [Pa] an inequality counts as broken beyond this


def has_regimes(link):
    keys = ("non_return", "caps", "running", "flow")
    is_bypassed = getattr(link, "mode", "") is None
    return any(getattr(link, key, None) for key in keys[is_bypassed:])


class Station:
    def __init__(self, link, gas, compresses):
        assert not getattr(link, "droop", None), "a pump is modelled with non_return = false only"
        self.link, self.gas, self.compresses = link, gas, compresses
        self.caps = [getattr(link.caps, key, None) for key in CAPS]
        self.one_way = not compresses or link.non_return or bool(link.caps)
        self.runs = True
        self.regime = SET

    def equations(self, inlet, outlet, flow, ratio, jump, pressure, wanted):
        """One for each regime. Those of the set point and the caps are excesses."""
        link, lift = self.link, outlet - inlet
        own = outlet - (pressure if link.outlet_pressure else ratio * inlet + jump)
        if link.flow:
            own = PER_FLOW * (flow - wanted)
        power = 0.0
        if self.compresses:
            power = 1e3 * laws.shaft_power(self.gas, flow, inlet, outlet, link.efficiency)
        excesses = (
            lambda cap: 1e6 * (power / cap - 1),
            lambda cap: outlet - cap * inlet,
            lambda cap: PER_FLOW * (flow - cap),
            lambda cap: cap - inlet,
            lambda cap: outlet - cap,
        )
        over = (
            e(cap) if cap else 0 * lift - 1e12 for e, cap in zip(excesses, self.caps, strict=True)
        )
        return np.array([PER_FLOW * flow, lift, own, *over])

    def switched(self, equations):
        flow, lift, *excesses = equations
        now = self.regime
        if not self.compresses:
            worst = LEVEL + np.argmax(equations[LEVEL:])
            if now == CLOSED:
                return worst if equations[worst] < -SLACK else now
            return CLOSED if flow < -SLACK else worst if equations[worst] > SLACK else now
        worst = SET + np.argmax(excesses)
        if not self.runs:
            return CLOSED if flow < -SLACK or now > LEVEL else LEVEL if lift < -SLACK else now
        if not self.one_way:
            assert not self.link.outlet_pressure, "such a unit is modelled with non_return only"
            return SET
        if now < SET and equations[worst] < -SLACK:
            return worst
        if flow < -SLACK or lift < -SLACK:
            return CLOSED if flow < -SLACK else LEVEL
        return worst if now >= SET and equations[worst] > SLACK else now


class Junction:
    """A demand with a floor, or a source with bounds on its supply."""

    def __init__(self, node):
        self.node = node
        self.regime = FREE if node.pressure is None else HELD

    def equations(self, pressure, inflow, given):
        node = self.node
        if node.pressure is None:
            return np.array([inflow - given, pressure - node.curtail_below, inflow])
        most = 1e9 if node.supply_max is None else node.supply_max
        return np.array([inflow + most, pressure - given, inflow])

    def switched(self, equations):
        full, above, inflow = equations
        if self.regime == HELD:
            if self.node.pressure is None:
                return (
                    FREE
                    if PER_FLOW * full > SLACK
                    else NONE
                    if PER_FLOW * inflow < -SLACK
                    else HELD
                )
            back = self.node.non_return and PER_FLOW * inflow > SLACK
            return FREE if PER_FLOW * full < -SLACK else NONE if back else HELD
        # A full demand needs a pressure above its floor; a full supply, one below its aim.
        sign = 1 if (self.regime == FREE) == (self.node.pressure is None) else -1
        return HELD if sign * above < -SLACK else self.regime
