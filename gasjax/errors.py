"""What gasjax raises. Every message names the place and the remedy."""


class GasjaxError(Exception):
    """Base of the errors that gasjax explains itself."""


class InputError(GasjaxError, ValueError):
    """A case, a file or an option is at fault. The command line exits with status 2."""


class SimulationError(GasjaxError):
    """There is no physical solution. The command line exits with status 3."""
