"""Read a scenario, apply changes to it, and validate it."""
