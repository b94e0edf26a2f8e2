"""Co-simulation of a distribution feeder."""
