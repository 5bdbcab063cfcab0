import pytest

import geo


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it with the options that follow the path."""

    def save_and_read(content, options="", name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return geo.read_table(f"{path}{options}")

    return save_and_read
