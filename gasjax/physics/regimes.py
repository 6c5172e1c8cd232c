"""What decides a station's flow at a time. Results hold these numbers, so new ones go last."""

import enum


class Regime(enum.IntEnum):
    SET_POINT = 0  # also an element that has none
    CLOSED = 1  # nothing flows
    OPEN = 2  # gas passes, and the pressure stays as it is
    OFF = 3
    POWER = 4  # from here on, the cap that holds it
    RATIO = 5
    FLOW = 6
    INLET_PRESSURE = 7
    OUTLET_PRESSURE = 8
    SPEED = 9
    CHOKE = 10
    DRIVE = 11
    SUPPLY_MAX = 12
    CURTAILED = 13
    OVERRUN = 14  # more than its set flow passes a compressor, which cannot throttle
