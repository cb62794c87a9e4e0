"""The other libraries in the race. Each runs on all cores."""
