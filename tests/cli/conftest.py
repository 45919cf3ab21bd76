import io
import json
from dataclasses import dataclass

import pytest

from langsim.cli.main import main

DESK = """\
param pace = 10min
process Desk {
  param clerks = 2
  arrive every pace
  pool clerk { size clerks }
  activity serve { by clerk; takes 15min }
  flow seq { serve; xor { pay weight 3; refuse } }
}
assert false, "reading a model runs none of its script"
"""


@dataclass
class Done:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "desk.psim").write_text(DESK)
    return tmp_path


@pytest.fixture
def langsim(folder, capsys, monkeypatch):
    """Runs a command line in an empty folder that holds desk.psim."""

    def run(*words, stdin=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(stdin))
        words = words[0].split() if len(words) == 1 else words
        return Done(main([str(word) for word in words]), *capsys.readouterr())

    return run
