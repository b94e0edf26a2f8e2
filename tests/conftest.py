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


@pytest.fixture
def scenario():
    """Makes a short scenario on a single bus; keyword tables are added, or replace these."""
    import cosim

    def make(days=2, step_minutes=10, start="2024-01-01", zone="America/New_York", **tables):
        time = {"start": start, "days": days, "step_minutes": step_minutes, "zone": zone}
        return cosim.Scenario({"time": time, "grid": {"source": "single_bus"}} | tables)

    return make


@pytest.fixture
def hourly_file(tmp_path):
    """Writes hourly columns from local midnight of 2024-01-01 in New York, and gives the path."""
    import pandas as pd

    def write(name, start="2024-01-01T05:00Z", freq="h", **columns):
        table = pd.DataFrame(columns)
        table.insert(
            0, "time", pd.date_range(start, periods=len(table), freq=freq).map(pd.Timestamp.isoformat)
        )
        table.to_csv(tmp_path / name, index=False)
        return str(tmp_path / name)

    return write


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder; gives its exit status, output and error output."""
    from cosim.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return (ended.value.code, *capsys.readouterr())

    return call
