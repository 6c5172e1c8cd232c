"""Steady settings with which a network keeps its pressure limits."""
