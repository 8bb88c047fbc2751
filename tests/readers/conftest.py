import pytest


@pytest.fixture
def write(tmp_path):
    """Write lines, or bytes, to a file and return its path."""

    def write(*content, name="data.csv"):
        path = tmp_path / name
        raw = content and isinstance(content[0], bytes)
        path.write_bytes(content[0] if raw else "\n".join(content).encode())
        return path

    return write
