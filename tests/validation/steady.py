import gasjax


def steady(case):
    """Without convection, as STANET and pandapipes solve it. A fixed grid spares compiling the
    error control for each kind of station."""
    dx = sum(pipe.length for pipe in case.pipes.values()) / 400  # fills the smallest size class
    return gasjax.simulate(case, dx=dx, dt=1.0, model="semilinear", pressure_tol="off")
