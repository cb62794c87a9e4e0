"""The parts of the race. Each returns its results as plain data."""
