import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from html import unescape
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.blocked.splits import split_loaders
from distcomplete.cli import main
from distcomplete.report.facts import gather
from distcomplete.report.page import write_report
from distcomplete.report.sections import calibration, convergence
from tests.helpers import low_rank, observe, triplets

MARKUP = "<img src=x onerror=alert(1)>&amp;"
TABLE = observe(3 + low_rank(120, 40, 2), 0.6, noise=0.3)
PROBE = """<iframe src="report.html" width="{width}" height="800" onload="
  const page = this.contentDocument, root = page.documentElement;
  const inside = (mark, svg) => mark.left >= svg.left - 1 && mark.right <= svg.right + 1;
  document.body.textContent = JSON.stringify({{
    headings: [...page.querySelectorAll('h1, h2')].map(each => each.textContent),
    text: page.body.innerText,
    foreign: page.querySelectorAll('img, script, link, a').length,
    overflow: root.scrollWidth - root.clientWidth,
    charts: [...page.querySelectorAll('svg')].map(svg => [...svg.querySelectorAll('*')].every(
      mark => inside(mark.getBoundingClientRect(), svg.getBoundingClientRect()))),
  }})"></iframe>"""


def in_a_browser(folder, width):
    """What the probe finds in the folder's report, and the paths that the browser asked for."""
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if browser is None:
        pytest.skip("chromium is not on PATH")
    (folder / "probe.html").write_text(PROBE.format(width=width))
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *details):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
        flags += " --disable-background-networking --disable-component-update"
        flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        url = f"http://127.0.0.1:{server.server_port}/probe.html"
        arguments = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", url]
        try:
            dom = subprocess.run(arguments, capture_output=True, text=True, timeout=120).stdout
        finally:
            server.shutdown()
    return json.loads(unescape(re.search("<body>(.*)</body>", dom, re.S)[1])), set(asked)


@pytest.fixture(scope="module")
def facts():
    observations = dc.read(TABLE)
    return gather(dc.fit(observations, holdout=0.2), observations, holdout=0.2)


def test_the_baselines_are_scored_on_the_held_out_entries(facts):
    observations = dc.read(TABLE)
    held, kept = (
        split_loaders(observations, 0.2, held_out=side)[0]().values for side in (True, False)
    )
    assert facts["baselines"]["mean"] == pytest.approx(np.sqrt(np.mean((held - kept.mean()) ** 2)))
    assert facts["scores"]["entries"] == len(held)
    assert facts["scores"]["rmse"] < facts["baselines"]["biases"] / 2
    assert json.loads(json.dumps(facts, allow_nan=False))["holdout"] == 0.2


def test_coverage_is_given_by_group(facts):
    scores, page = facts["scores"], calibration(facts)
    band = scores["by_activity"][-1]
    assert f"highest predictions</td><td>{scores['coverage_high']:.1%}" in page
    assert f"{band['most']} entries</td><td>{band['coverage']:.1%}" in page


@pytest.mark.parametrize("width", [1100, 380])
def test_the_page_in_a_browser(facts, tmp_path, width):
    figures = {"version": MARKUP, "entries": 10**7, "baseline_rmse": 1.4, "seconds": 3.0}
    runs = [
        {"time": f"2030-01-0{day}T02:00:00", "status": status, "rmse": rmse, **figures}
        for day, status, rmse in [(1, "published", 0.4), (2, "failed", None), (3, "rejected", 1.5)]
    ]
    marked = facts | {"data": facts["data"] | {"source": MARKUP}}
    settings = {"title": MARKUP, "verdict": "Rejected", "ok": False, "reasons": [MARKUP]}
    write_report(tmp_path / "report.html", marked, runs=runs, **settings)
    page, asked = in_a_browser(tmp_path, width)
    assert page["headings"] == [
        "Rejected",
        "Data",
        "Convergence and rank",
        "Singular values",
        "Error against baselines",
        "Interval calibration",
        "Trend over runs",
    ]
    assert page["text"].count(MARKUP) == 6 and page["foreign"] == 0
    assert page["charts"] == [True] * 7 and page["overflow"] == 0
    assert asked <= {"/probe.html", "/report.html", "/favicon.ico"}


@pytest.mark.parametrize(
    ("table", "flags", "expected"),
    [
        (TABLE, "--holdout 0.2", "below biases alone"),
        (TABLE, "", "a second fit"),
        (TABLE, "--solver proppa --max-iter 5", "did not converge"),
        (np.full((30, 20), 2.0), "", "rank 0"),
        (np.ones((1, 3)), "", "too few entries"),
    ],
)
def test_fit_writes_a_report(tmp_path, monkeypatch, table, flags, expected):
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "in.csv", np.transpose(triplets(table)), "%d,%d,%g", header="row,column,value", comments=""
    )
    assert main(f"fit in.csv model --report report.html {flags}".split()) == 0
    page = (tmp_path / "report.html").read_text()
    assert expected in page and not re.search(r"\bnan\b", page)


def test_a_warm_start_is_named_beside_its_flattered_errors(facts):
    observations = dc.read(TABLE)
    warm = dc.fit(observations, holdout=0.2, warm_start=dc.fit(observations, holdout=0.2))
    for found, named in ((facts, False), (gather(warm, observations, holdout=0.2), True)):
        assert ("warm, which flatters" in convergence(found)) == named


def test_the_charts_leave_out_no_stage(facts):
    history = [{"iteration": k, "stage": f"stage {k}", "rank": k} for k in range(1, 7)]
    drawn = convergence(facts | {"history": history})
    assert all(record["stage"] in drawn for record in history)
