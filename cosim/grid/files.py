"""Read a pandapower network from a file."""

from pathlib import Path

from pandapower.auxiliary import pandapowerNet

from cosim.core.errors import InputError


def read_network(path: Path) -> pandapowerNet:
    raise InputError(f"{path}: network files cannot be read yet. Use a built-in network.")
