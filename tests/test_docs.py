"""The manual's examples run, and the examples folder does.

The blocks of a page run in order, in a folder that holds a copy of `examples/`, or for a guide in
an empty one, since an install has no examples. A `psim` or `python` block must succeed. In a
`console` block each `$ langsim` line must succeed and print the lines under it, where `...` stands
for any lines. A `psim` block whose first line is a comment with a file's name is saved under that
name instead.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from langsim.api import VERBS
from langsim.cli.main import main
from langsim.diagnostics import Source
from langsim.interpreter.session import Session
from langsim.report.terminal import blocks_of
from langsim.syntax.parser import parse_script

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GUIDES = ("README.md", "tutorial.md", "what-if.md", "migrating.md")

pytestmark = pytest.mark.filterwarnings("ignore::langsim.LangsimWarning")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"(?ms)^```(psim|python|console)\n(.*?)^```", text)


def run_commands(block, capsys):
    for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block):
        program, *words = shlex.split(command, comments=True)
        assert program == "langsim"
        capsys.readouterr()
        status = main(words)
        out, err = capsys.readouterr()
        assert status == (1 if shown.startswith("error") else 0), err
        if shown:
            lines = shown.rstrip().split("\n")
            pattern = "".join(r"(.*\n)*" if s == "..." else re.escape(s) + "\n" for s in lines)
            assert re.fullmatch(pattern, err if status else out), f"{command}\n{out}{err}"


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, folder, capsys):
    if page.name in GUIDES:
        shutil.rmtree(folder / "examples")
    session, namespace = Session(blocks_of), {}
    for language, block in blocks(page):
        if language == "console":
            run_commands(block, capsys)
        elif language == "python":
            (folder / "block.py").write_text(block, encoding="utf-8")
            namespace = runpy.run_path("block.py", namespace)
        elif saved := re.match(r"# (\w+\.psim)\n", block):
            (folder / saved[1]).write_text(block, encoding="utf-8")
        else:
            session = Session(blocks_of) if page.name == "verbs.md" else session
            session.run(parse_script(Source(page.name, block)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_page_of_verbs_is_what_their_definitions_give():
    generator = runpy.run_path(str(ROOT / "docs" / "generate_verbs.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"]()


@pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
def test_a_verb_documents_every_option(verb):
    assert list(verb.arguments) == list(verb.signature.parameters)
    assert f"{verb.name}(" in verb.example


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.psim")))
def test_an_example_runs(name, folder, capsys):
    assert main(["run", f"examples/{name}"]) == 0, capsys.readouterr().err
