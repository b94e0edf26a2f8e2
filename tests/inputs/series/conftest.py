import pytest

from cosim.inputs.series import SeriesSettings, read_series


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or a list of lines as a file; in UTC unless a zone is given."""

    def read(content, quantity=None, many=False, default_zone="UTC", **options):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(SeriesSettings(file=path, **options), quantity, default_zone, many)

    return read
