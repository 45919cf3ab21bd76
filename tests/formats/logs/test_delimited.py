import gzip
import io
import zipfile

import pytest

from tests.formats.logs.content import content, refusal

CLEAN = """\
case,activity,timestamp,amount
007,Prüfung des Falls,2024-03-14 09:00,12
007,Zahlung,2024-03-15 09:00,7
NA,Zahlung,2024-03-16 09:00,5
"""
HEADER, *ROWS = CLEAN.splitlines()


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return packed.getvalue()


def quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


SAVED = {
    **{f"separator {c!r}": CLEAN.replace(",", c) for c in ";\t|^"},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")},
    "no last line end": CLEAN.rstrip(),
    "title": f"Claims, March\n\nExported by: Ann\n{CLEAN}",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n\n,,,\n  \n".join([HEADER, *ROWS, ""]),
    "repeated header": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "rows out of order": "\n".join([HEADER, ROWS[1], ROWS[2], ROWS[0]]),
    "spaces": CLEAN.replace(",", " , "),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "quotes": "\n".join(map(quoted, CLEAN.splitlines())),
    "spaced quotes": "\n".join(map(quoted, CLEAN.splitlines())).replace(",", ", "),
    "row numbers": "\n".join([f",{HEADER}", *(f"{n},{row}" for n, row in enumerate(ROWS))]),
    "gzipped under a plain name": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved_it_is_the_same_log(read, way):
    log = read(SAVED[way])
    assert log.traces == [["Prüfung des Falls", "Zahlung"], ["Zahlung"]]
    assert content(log) == content(read(CLEAN))


def test_the_format_is_found_in_an_archive_or_by_content(read):
    archive = zipped(**{"export/events.csv": CLEAN, "__MACOSX/._events.csv": "x"})
    assert read(archive, "download.zip").events == read(CLEAN, "export.txt").events == 3


def test_an_archive_of_several_files_lists_them(save):
    assert '"a" and "b"' in refusal(save(zipped(a=CLEAN, b=CLEAN), "logs.zip"))


def test_a_western_code_page_is_read_with_a_warning(read):
    assert content(read(CLEAN.encode("cp1252"), warning="Windows-1252")) == content(read(CLEAN))


@pytest.mark.parametrize(("page", "label"), [("cp1251", "Проверка"), ("shift_jis", "審査する")])
def test_another_code_page_is_asked_for(read, save, page, label):
    saved = f"case,activity\n1,{label}\n".encode(page)
    message = refusal(save(saved))
    assert "log.csv:2" in message and "encoding =" in message
    assert read(saved, encoding=page).traces == [[label]]


def test_quoted_cells_hold_anything_and_lines_are_still_counted(read, save):
    text = 'case,activity,time\n1,"a, ""b""\nc",2024-03-14\n'
    assert read(text).traces == [['a, "b"\nc']]
    assert "log.csv:4" in refusal(save(text + "1,d,soon\n"))
    assert read('case,activity\n1,5" disk\n').traces == [['5" disk']]


@pytest.mark.parametrize(
    ("text", "place", "part"),
    [
        ("", "log.csv", "empty"),
        (CLEAN + "8,a,b,2024-03-16,5\n", "log.csv:5", "5 cells, but the header has 4"),
        (CLEAN + "8,Zahl", "log.csv:5", "cut short"),
        (CLEAN + '8,"Zahl', "log.csv:5", "never closes"),
        (CLEAN.encode() + b"8,Pr\xfcfung,,\n", "log.csv:5", "UTF-8 in part"),
        (CLEAN.encode() * 5 + bytes(4096) + b"x", "log.csv:21", "zero bytes"),
        (b"PAR1" + bytes(20), "log.csv", "not delimited text"),
    ],
    ids=range(7),
)
def test_a_broken_file_names_the_line_and_the_cause(save, text, place, part):
    message = refusal(save(text))
    assert place in message and part in message


def test_a_file_that_ends_within_a_time_is_warned_of(read):
    text = "case,activity,time\n1,a,2024-03-14 09:00:15\n1,b,2024-03-14 09:3"
    read(text, warning="log.csv:3\n  = it may be cut short")


def test_short_rows_are_counted(read):
    assert read(CLEAN + "8,a,2024-03-16\n", warning="1 row with fewer cells").events == 4
