import pytest

from tests.formats.logs.content import read_with_warnings


@pytest.fixture
def save(tmp_path):
    """Save text or bytes, and give the path."""

    def save(text, name="log.csv"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return save


@pytest.fixture
def read(save):
    """Read text as a file. The warnings must hold `warning`, and without it there must be none."""

    def read(text, name="log.csv", warning=None, **options):
        log, warned = read_with_warnings(save(text, name), **options)
        assert warning in warned if warning else not warned
        return log

    return read
