"""Free set points, and the runs by which they are judged. `optimize` and `capacity` share these."""
