import json
import os
import shutil
import subprocess
from datetime import timedelta

import pytest
from lxml import html

import langsim
from langsim import Diagnostic

DESK = """
process Desk {
  param pace = 3h
  arrive every exponential(1h)
  activity check { takes exponential(pace) }
  activity pay { takes 10min }
  flow seq { check; xor { pay; reject } }
}"""
# Runs in the test's own frame round the page, whose policy lets no script of its own run.
PROBE = """
<iframe src="page.html" width="%d" height="800" onload="
  const page = this.contentDocument, root = page.documentElement;
  const boxes = [...page.querySelectorAll('svg')].map(svg => svg.getBoundingClientRect());
  document.body.textContent = JSON.stringify({
    text: page.body.textContent,
    intruders: page.querySelectorAll('b, script').length,
    pictures: boxes.filter(box => box.width > 50 && box.height > 30).length,
    overflow: root.scrollWidth - root.clientWidth,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  })"></iframe>
"""


def page_of(values, folder, **options):
    langsim.report(values, folder / "page.html", **options)
    return html.fromstring((folder / "page.html").read_text(encoding="utf-8"))


def verdict(page):
    return page.find_class("verdict")[0].text


def differences(page):
    return [item.text for item in page.xpath("//h3/following-sibling::ol[1]/li")]


@pytest.fixture(scope="module")
def whole(values, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    parts = ["<b>A note</b>", *(values[kind] for kind in ("tree", "log", "sweep", "comparison"))]
    return page_of({"<b>Everything</b>": parts}, folder, title="<b>Q & A</b>"), folder


def test_the_verdict_comes_first_and_names_the_largest_difference(tmp_path):
    real = langsim.make_log([["check", "pay"]] * 700 + [["check", "cancel"]] * 300)
    simulated = langsim.make_log([["check", "pay"]] * 400 + [["check", "cancel"]] * 600)
    page = page_of(langsim.compare(real, simulated), tmp_path)
    assert page.find(".//h1").getnext().get("class") == "verdict differs"
    assert "the paths that cases take" in verdict(page)
    (largest,) = differences(page)
    assert "30% of the real log and 60%" in largest or "70% of the real log and 40%" in largest
    assert "tree of the durations is left out" in page.text_content()


def test_slower_work_is_told_as_time_and_not_as_flow(tmp_path):
    model = langsim.parse(DESK)
    slow = model(pace=timedelta(hours=9))
    runs = langsim.simulate(slow, 400, runs=2)
    page = page_of(langsim.compare(langsim.simulate(model, 400), runs), tmp_path)
    assert "how long cases take" in verdict(page) and "paths" not in verdict(page)
    assert differences(page)[0].startswith("An average case takes 3.")
    assert "those of the first run" in page.text_content()


@pytest.mark.parametrize(("cases", "expected"), [(1, "too few"), (200, "no more than chance")])
def test_a_log_is_no_further_from_itself_than_chance(cases, expected, tmp_path):
    log = langsim.simulate(langsim.parse(DESK), cases)
    page = page_of(langsim.compare(log, log), tmp_path)
    assert expected in verdict(page)
    assert differences(page) == []


def test_the_page_names_no_other_file_and_no_id_twice(whole):
    page, folder = whole
    assert "http:" not in (folder / "page.html").read_text(encoding="utf-8").replace(
        "https", "http"
    )
    links = [
        value for e in page.iter() for key, value in e.items() if key.endswith(("href", "src"))
    ]
    assert [link for link in links if not link.startswith(("#", "data:"))] == []
    ids = page.xpath("//@id")
    assert len(ids) == len(set(ids))
    assert {link[1:] for link in links if link.startswith("#")} <= set(ids)


@pytest.mark.parametrize("width", [1100, 400])
def test_a_browser_shows_labels_as_text_and_fetches_nothing(width, whole, labels, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("there is no Chromium")
    probe = whole[1] / "probe.html"
    probe.write_text('<meta charset="utf-8">' + PROBE % width)
    flags = ["--headless", "--disable-gpu", "--allow-file-access-from-files", "--dump-dom"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={tmp_path}"] + ["--no-sandbox"] * (os.geteuid() == 0)
    done = subprocess.run([browser, *flags, probe.as_uri()], capture_output=True, timeout=120)
    seen = json.loads(html.fromstring(done.stdout.decode()).body.text)
    text = seen.pop("text")
    assert [
        label for label in [*labels, "<b>Q & A</b>", "<b>A note</b>"] if label not in text
    ] == []
    assert seen == {"intruders": 0, "pictures": 9, "overflow": 0, "fetched": 0}


def test_a_picture_too_large_to_draw_gives_way_to_a_note(tmp_path):
    wide = langsim.parse("process Wide { flow par { a; b; c; d; e; f; g; h } }")
    text = page_of(langsim.statespace(wide), tmp_path).text_content()
    assert "No picture: this state space has" in text and "Sound." in text


def test_a_wrong_ending_or_no_values_is_refused(tmp_path):
    with pytest.raises(Diagnostic, match=r"end its name with \.html"):
        langsim.report("text", tmp_path / "log.csv")
    with pytest.raises(Diagnostic, match="nothing to report"):
        langsim.report([], tmp_path / "page.html")
    assert list(tmp_path.iterdir()) == []


def test_a_small_difference_is_slight_however_large_the_logs(tmp_path):
    real = langsim.make_log([["check", "pay"]] * 10_000 + [["check", "cancel"]] * 10_000)
    simulated = langsim.make_log([["check", "pay"]] * 10_800 + [["check", "cancel"]] * 9200)
    assert "differs slightly" in verdict(page_of(langsim.compare(real, simulated), tmp_path))
