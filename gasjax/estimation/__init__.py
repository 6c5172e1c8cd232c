"""From readings to the state and the parameters that explain them, bad meters and leaks."""
