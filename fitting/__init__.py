"""Refit the parameter files that cosim ships: `python -m fitting DATA_FOLDER`."""
