import pytest

import ctrlflow as cf


@pytest.fixture
def read(tmp_path):
    """Write text, bytes or a DataFrame to a file, and read it as a recording."""

    def read(content, **keywords):
        content = content if isinstance(content, str | bytes) else content.to_csv(index=False)
        path = tmp_path / "log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cf.read_recording(path, **keywords)

    return read
