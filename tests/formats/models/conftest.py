import pytest

import langsim
from tests.formats.models.behaviour import noting, saved


@pytest.fixture
def read(tmp_path):
    """Read a text from a file with this ending. The warnings are then in `read.said`."""

    def read(text, ending, **options):
        path = saved(tmp_path / f"model.{ending}", text)
        model, read.said = noting(langsim.read, path, **options)
        return model

    return read
