"""The cache of machine code, on a small kernel in a folder that cannot be written."""

import os
import subprocess
import sys

import pytest

from langsim.compiling import cache_folder

ENTRY = """
from langsim.compiling import compiled
from toy.kernel.part import more

@compiled
def entry(x):
    return more(x)
"""
PART = """
from langsim.compiling import inner
from toy.limits import STEP

@inner
def more(x):
    return x + STEP
"""


def test_code_is_compiled_once_and_again_when_anything_it_was_made_from_changes(tmp_path):
    package, cache = tmp_path / "toy", tmp_path / "cache"
    (package / "kernel").mkdir(parents=True)
    sources = {"kernel/entry.py": ENTRY, "kernel/part.py": PART, "limits.py": "STEP = 1"}
    for name, text in sources.items():
        (package / name).write_text(text)
    installed = sorted(package.rglob("*"))

    def answer_and_whether_compiled():
        command = [sys.executable, "-B", "-c", "from toy.kernel.entry import *; print(entry(5))"]
        environment = os.environ | {"LANGSIM_CACHE": str(cache)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        return int(done.stdout), b"this happens once" in done.stderr

    for folder in (package, package / "kernel"):
        folder.chmod(0o555)
    assert answer_and_whether_compiled() == (6, True)
    assert answer_and_whether_compiled() == (6, False)
    (package / "kernel/part.py").write_text(PART.replace("+", "-"))
    assert answer_and_whether_compiled() == (4, True)
    (package / "limits.py").write_text("STEP = 3")
    assert answer_and_whether_compiled() == (2, True)
    for file in cache.iterdir():
        file.write_bytes(file.read_bytes()[:-100])
    assert answer_and_whether_compiled() == (2, True)
    assert sorted(package.rglob("*")) == installed


@pytest.mark.skipif(sys.platform == "win32", reason="the variable is for Unix")
def test_a_cache_folder_that_cannot_be_made_gives_way_to_the_next(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LANGSIM_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "langsim"
