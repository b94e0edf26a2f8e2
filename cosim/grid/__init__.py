"""The feeder, its topology and its power flow."""
