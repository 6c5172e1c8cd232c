import gasjax


def steady(case):
    """On a fixed grid, which spares compiling the error control for each kind of station."""
    return gasjax.simulate(case, dx=100.0, dt=1.0, model="euler", pressure_tol="off")
