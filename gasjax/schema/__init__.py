"""Tables of keys, with their units and their faults. Nothing here knows of gas networks."""
