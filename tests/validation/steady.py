import gasjax


def steady(case):
    """Without convection, as STANET and pandapipes solve it. A fixed grid spares compiling the
    error control for each kind of station."""
    return gasjax.simulate(case, dx=100.0, dt=1.0, model="semilinear", pressure_tol="off")
