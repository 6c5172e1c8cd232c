"""Each distribution beside SciPy's version of it."""

import numpy as np
import pytest
from scipy import stats

from gasjax.stochastic import Beta, Normal, Triangular, TruncatedNormal, Uniform

LAWS = [
    (Uniform(2, 5), stats.uniform(2, 3)),
    (Normal(1, 0.5), stats.norm(1, 0.5)),
    (TruncatedNormal(1, 2, -1, 6), stats.truncnorm(-1, 2.5, 1, 2)),
    (TruncatedNormal(0, 1, -3, 3), stats.truncnorm(-3, 3)),
    (TruncatedNormal(0, 1, 6, np.inf), stats.truncnorm(6, np.inf)),
    (Beta(2, 5, 1, 3), stats.beta(2, 5, 1, 2)),
    (Beta(0.5, 0.5, 0, 1), stats.beta(0.5, 0.5)),
    (Triangular(0, 1, 4), stats.triang(0.25, 0, 4)),
    (Triangular(0, 0, 1), stats.triang(0)),
    (Triangular(0, 1, 1), stats.triang(1)),
]
each_law = pytest.mark.parametrize(("law", "reference"), LAWS, ids=[repr(d) for d, _ in LAWS])
