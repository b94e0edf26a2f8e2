"""Dispatch problems and their solvers. Arrays in, plan out; no clock, no agents."""
