"""One folder per verb, and the options and executors that they share."""
