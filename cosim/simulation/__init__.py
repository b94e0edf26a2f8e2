"""Assemble a scenario, run it, and record what happens."""
