"""The data model: a checked, immutable description of a network and its schedule, in SI."""
