"""What can be said against a case before it is solved. The checks take plain data, not a `Case`."""
