"""Many samples on one grid: their points, grid, chunks, store and statistics."""
