"""The parts of a sweep: its points, grid, chunks, store and statistics."""
