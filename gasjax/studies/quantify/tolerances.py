"""How exactly the probabilities are wanted."""

import dataclasses

import numpy as np
from jaxtyping import Float

from gasjax.errors import InputError
from gasjax.schema.arguments import positive

DEFAULT_RISK_TOL = 0.005
RAREST = 1e-9  # smaller probabilities are only known to be that small
_TIGHTEST = {"risk_tol": 1e-5, "risk_rtol": 1e-3}


@dataclasses.dataclass(frozen=True)
class RiskTolerance:
    """As the user gave it. `quantify` says what each option means."""

    risk_tol: float | None = None
    risk_rtol: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if positive(name, value) and not _TIGHTEST[name] <= value < 1:
                hint = " For rare events, give risk_rtol." * (name == "risk_tol" and value < 1)
                raise InputError(
                    f"{name}: must lie from {_TIGHTEST[name]:g} to below 1, not {value:g}.{hint}"
                )

    @property
    def absolute(self) -> float:
        return self.risk_tol or DEFAULT_RISK_TOL

    def of_events(self, probabilities: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """The errors that `risk_tol` allows."""
        return np.full(len(probabilities), self.absolute)

    def relative(self, probabilities: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """The errors that `risk_rtol` allows."""
        return (self.risk_rtol or np.inf) * np.maximum(probabilities, RAREST)
