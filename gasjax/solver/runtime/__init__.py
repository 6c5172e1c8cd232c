"""Compiling, the cache, batches and loops: how the equations run, whatever they say."""
