import json
import subprocess
import sys

import pytest


def test_an_error_shows_its_line_as_designed(langsim, folder):
    text = "process P {\n  pool clerk { size 1 }\n  activity check { by clerk; takes 20 }\n"
    (folder / "claims.psim").write_text(text + "  flow check\n}\n")
    done = langsim("run claims.psim")
    assert (done.status, done.out) == (1, "")
    assert done.err == (
        "error: `takes` needs a duration, but 20 is a plain number\n"
        "  ┌─ claims.psim:3:36\n"
        "3 │   activity check { by clerk; takes 20 }\n"
        "  │                                    ^^\n"
        "  = write 20min, 20s or 20h\n"
    )


def test_settings_reach_the_script_and_its_models(langsim):
    text = (
        'param n = 1; param s = "a"; param d = 1h; process P { param k = 1; flow a }; (n, s, d); P'
    )
    done = langsim("run", "-e", text, "-D", "n=5", "-Ds=007", "-D", "d=2d", "-D", "k=9")
    assert done.out.startswith('(5, "007", 2d)\n')
    assert "param k = 9" in done.out


@pytest.mark.parametrize(
    ("setting", "status", "cause"),
    [
        ("clerk=1", 1, "did you mean `clerks`?"),
        ("pace=5", 1, "`pace` is a duration, but it was set to a number"),
        ("clerks=0", 1, "which has 0 resources"),
        ("clerks", 2, "-D needs name=value"),
    ],
)
def test_a_wrong_setting_is_refused(langsim, setting, status, cause):
    done = langsim(f"run desk.psim -D {setting}")
    assert done.status == status
    assert cause in done.err


@pytest.mark.parametrize("words", ["run", "frobnicate", "run a.psim -e 1", "check", "run --jsno"])
def test_a_wrong_call_gives_status_2(langsim, words):
    done = langsim(words)
    assert (done.status, done.out) == (2, "")
    assert "--help" in done.err


def test_a_missing_file_is_named_with_its_neighbour(langsim):
    done = langsim("run dsk.psim")
    assert done.status == 1
    assert "there is no file dsk.psim" in done.err
    assert "`desk.psim`" in done.err


def test_run_prints_one_json_value_a_line(langsim):
    done = langsim("run", "--json", "-e", '90s; {"a": [1, 2026-01-05]}')
    assert list(map(json.loads, done.out.splitlines())) == [
        90,
        {"a": [1, "2026-01-05T00:00:00+00:00"]},
    ]


def test_paths_are_relative_to_the_file_that_holds_them(langsim, folder):
    (folder / "lib").mkdir()
    (folder / "lib" / "save.psim").write_text('fn save(log) = write(log, "inner.csv")')
    text = 'use "lib/save.psim"\nlet log = make_log([["a"]])\nsave(log)\nwrite(log, "outer.csv")'
    (folder / "main.psim").write_text(text)
    assert langsim("run main.psim").status == 0
    assert (folder / "lib" / "inner.csv").exists()
    assert (folder / "outer.csv").exists()


def test_files_that_use_each_other_are_refused(langsim, folder):
    (folder / "a.psim").write_text('use "b.psim"')
    (folder / "b.psim").write_text('use "a.psim"')
    done = langsim("run a.psim")
    assert done.status == 1
    assert "uses itself" in done.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_script_runs_however_it_was_saved(langsim, folder, encoding):
    (folder / "saved.psim").write_bytes('let é\xa0= "café"\r\n\r\né\r\n'.encode(encoding))
    assert langsim("run saved.psim").out == "café\n"


def test_check_runs_nothing_and_goes_on_after_a_bad_file(langsim, folder):
    (folder / "bad.psim").write_text("x\ny")
    assert langsim("check desk.psim").status == 0
    done = langsim("check bad.psim nowhere.psim desk.psim --json")
    errors = json.loads(done.out)["errors"]
    assert done.status == 1
    assert [(e["file"], e["line"]) for e in errors[:2]] == [("bad.psim", 1), ("bad.psim", 2)]
    assert len(errors) == 3


def test_check_warns_of_an_unsound_net(langsim, folder):
    text = "process P { net { start s; end e; a: s -> p; b: s -> q; c: p, q -> e } }"
    (folder / "unsound.psim").write_text(text)
    done = langsim("check unsound.psim")
    assert done.status == 0
    assert done.err.startswith("warning:")


def test_fmt_checks_or_rewrites(langsim, folder):
    path = folder / "untidy.psim"
    path.write_text("let x=1 # one")
    assert langsim("fmt --check untidy.psim").status == 1
    assert path.read_text() == "let x=1 # one"
    assert langsim("fmt untidy.psim").status == 0
    assert path.read_text() == "let x = 1  # one\n"
    assert langsim("fmt --check .").status == 0


def test_bash_completes_commands_and_flags(langsim, folder):
    (folder / "complete.sh").write_text(langsim("completion bash").out)

    def completed(*words):
        call = f"COMP_WORDS=({' '.join(words)}); COMP_CWORD={len(words) - 1}; _shtab_langsim"
        script = f'. ./complete.sh; {call}; echo "${{COMPREPLY[@]}}"'
        return subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout.split()

    assert completed("langsim", "discr") == ["discriminate"]
    assert completed("langsim", "fmt", "--ch") == ["--check"]


def test_check_loads_no_heavy_library(folder):
    code = "import sys; from langsim.cli.main import main\n"
    code += "main(['check', 'desk.psim']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    heavy = {"numba", "scipy", "sklearn", "polars", "pandas", "pm4py", "matplotlib", "ot", "lxml"}
    assert "lark" in loaded.split()
    assert not heavy & set(loaded.split())


@pytest.mark.parametrize(("word", "hint"), [("simulat", "`simulate`"), ("a.psim", "run a.psim")])
def test_an_unknown_command_gets_a_hint(word, hint, langsim):
    done = langsim(word)
    assert done.status == 2 and hint in done.err


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_json_is_valid_whatever_the_terminal_can_show(encoding, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    command = [sys.executable, "-m", "langsim", "run", "--json", "-e", r'"\u00fc\u4e2d"']
    assert json.loads(subprocess.check_output(command)) == "ü中"
