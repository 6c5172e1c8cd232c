"""The plots that `gasjax.plot` offers and the report shows."""
