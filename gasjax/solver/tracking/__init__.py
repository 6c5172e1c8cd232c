"""Blends and heat: how the flow carries them, and how they act back on it."""
