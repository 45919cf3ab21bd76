"""A model reads the same however its file was saved."""

import gzip
from unicodedata import normalize

import pytest

import langsim
from tests.formats.models.behaviour import noting, process

SAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "empty lines round it": lambda text: f"\n\n{text}\n\n".encode(),
    "accents apart": lambda text: normalize("NFD", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture(params=["pnml", "bpmn", "slpn", "ptml", "nw", "tree"])
def path(request, tmp_path):
    path = tmp_path / f"p.{request.param}"
    langsim.write(process("flow seq { новый; xor { b; c } }"), path)
    return path


def test_the_way_of_saving_changes_nothing(path):
    model, text = langsim.read(path), path.read_text(encoding="utf-8")
    for name, save in SAVINGS.items():
        path.write_bytes(save(text))
        assert noting(langsim.read, path) == (model, ""), name


def test_the_content_tells_the_format_where_the_name_does_not(path):
    assert langsim.read(path) == langsim.read(path.rename(path.with_suffix(".txt")))


def test_a_code_page_has_to_be_named(path):
    model = langsim.read(path)
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1251"))
    with pytest.raises(langsim.Diagnostic, match="encoding ="):
        langsim.read(path)
    assert langsim.read(path, encoding="cp1251") == model
