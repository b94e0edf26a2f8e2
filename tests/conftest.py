import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("cosim", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("cosim")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of survey, price, weather and sample files that may not be redistributed."""
    folder = os.environ.get("COSIM_REFERENCE_DATA")
    if not folder:
        pytest.skip("COSIM_REFERENCE_DATA is not set, so the reference files are not available")
    return Path(folder)
