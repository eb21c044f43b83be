"""The report in a browser, the plots, the files for a manuscript and the notebook methods."""

import os
import re
import select
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import casecrossover as cxo
from browser import in_a_browser
from casecrossover.report.blocks import Axis, Chart, Marks
from casecrossover.report.figures import figure
from casecrossover.report.svg import svg
from support import COMMAND, PATIENCE, cli, limits, long_table, run_claims, table, write_study

# Run in the page: every label must lie inside its chart, and every chart must draw something.
INSPECTION = """<script>addEventListener("load", () => {
  const faults = performance.getEntriesByType("resource").map(entry => "request: " + entry.name);
  for (const svg of document.querySelectorAll("svg")) {
    const outer = svg.getBoundingClientRect();
    for (const text of svg.querySelectorAll("text")) {
      const box = text.getBoundingClientRect();
      if (box.left < outer.left - 1 || box.right > outer.right + 1
          || box.top < outer.top - 1 || box.bottom > outer.bottom + 1)
        faults.push("clipped: " + text.textContent);
    }
    if (![...svg.querySelectorAll(".marks")].some(marks => marks.getBBox().width > 0))
      faults.push("empty: " + svg.ariaLabel);
  }
  if (document.documentElement.scrollWidth > innerWidth) faults.push("wider than the window");
  document.title = JSON.stringify({charts: document.querySelectorAll("svg").length, faults});
})</script>"""


@pytest.fixture(scope="module")
def folders(small_registry, tmp_path_factory):
    """A results folder for each design."""
    root, random = tmp_path_factory.mktemp("reports"), np.random.default_rng(1)
    claims = {
        "exposures": {
            "Celecoxib, ALL STRENGTHS & <FORMS> $x$ セレコキシブ with a very long name": small_registry.study[
                "exposures"
            ]["drug"]
        },
        "schemes": {f"M{m}": {"control_periods": m} for m in (30, 60)},
        "subgroups": {"sex": {"column": "sex"}},
        "analysis": {"trend_controls": ["none", "time_controls"]},
    }
    cxo.run(small_registry.study | claims, root / "claims")
    periods = long_table(random.random((200, 6)) < 0.3, z=random.normal(size=(200, 6)))
    cxo.run(
        {"design": "person_periods", "exposures": {"x": {}}, "covariates": {"z": {}}},
        root / "person_periods",
        data={"person_periods": periods},
    )
    interviews = pl.DataFrame(
        {"person_id": range(99), "since_last_exposure": random.exponential(4, 99), "frequency": 900}
    )
    coffee = {"design": "usual_frequency", "exposures": {"coffee": {"effect_time": 1, "total_time": 8760}}}
    cxo.run(coffee, root / "usual_frequency", data={"interviews": interviews})
    assert cli("simulate", "series", "--out", root / "series", "--people", 9000).returncode == 0
    study = root / "series/study.toml"
    study.write_text(re.sub(r"permutations = \d+", "", study.read_text("utf-8")), "utf-8")
    cxo.run(study, root / "time_stratified")
    return root


@pytest.mark.parametrize("design", ["claims", "person_periods", "usual_frequency", "time_stratified"])
def test_the_report_in_a_browser(folders, tmp_path, design):
    page = (folders / design / "report.html").read_text("utf-8")
    assert re.search(r'<body>\s*<h1>[^<]*</h1>\s*<p class="answer">The rate of', page)
    assert not re.search(r"<script|https?:|src=|@import|\bnan\b|None", page)
    assert not re.search(r"\b(rgb|wald|small_sample|mantel_haenszel|conditional_logistic)\b", page)
    found = in_a_browser(re.sub(r"<meta http-equiv[^>]*>", INSPECTION, page), tmp_path)
    assert found["charts"] >= 1 and found["faults"] == []


@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_figures_of_a_report_are_repeatable_and_keep_apart(folders, tmp_path):
    page = (folders / "claims/report.html").read_text("utf-8")
    results = cxo.load(folders / "claims")
    plain = results.manuscript(tmp_path / "plain", "svg")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert results.report().read_text("utf-8") == page
        styled = results.manuscript(tmp_path / "styled", "svg")
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert all(file.read_bytes() == (styled / file.name).read_bytes() for file in plain.glob("figure-*"))
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids)) and set(re.findall(r'(?:url\(|href=")#([\w-]+)', page)) == set(ids)
    assert ">hazard period</text>" in page and "<metadata" not in page


def test_a_chart_has_bands_and_bars_and_takes_names_literally():
    name = '$x$ <b id="a"> url(#b) 1.2345 '
    marks = Marks(name, band=[(0, 1, 2), (1, 2, 4)], bars=[(0, 1, 0.5, 3)])
    chart = Chart("", Axis.linear("", [0, 1]), Axis.ratios("", [1, 4]), [marks])
    band, bars, _ = figure([chart]).axes[0].collections
    assert band.get_paths()[0].vertices[:4].tolist() == [[0, 1], [1, 2], [1, 4], [0, 2]]
    assert bars.get_paths()[0].vertices[:4].tolist() == [[0, 1], [0.5, 1], [0.5, 3], [0, 3]]
    assert name in [text.text for text in ElementTree.fromstring(svg(chart, "a")).iter("text")]


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (Axis.ratios("Ratio", [0.5, 8]), Axis.rows(["a", "b", "c"])),
        (Axis.linear("Days", [0, 9], reverse=True), Axis.ratios("Ratio", [0.5, 3])),
    ],
)
def test_the_page_puts_each_point_where_matplotlib_does(x, y):
    points = [(0.5, 2), (3, 1), (8, 0.6)]
    chart = Chart("", x, y, [Marks("label", points)])
    drawn = figure([chart], with_titles=False)
    across, up = (drawn.axes[0].transData.transform(points) * 72 / drawn.dpi).T
    dots = [
        (float(dot.get("cx")), float(dot.get("cy")))
        for dot in ElementTree.fromstring(svg(chart, "a")).iter("circle")
    ]
    assert np.array(dots) == pytest.approx(
        np.column_stack([across, 72 * drawn.get_figheight() - up]), abs=0.01
    )


def test_a_report_loads_no_matplotlib(folders):
    program = (
        "import sys, casecrossover as cxo; cxo.load(sys.argv[1]).report(); print('matplotlib' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program, folders / "claims"], capture_output=True, text=True)
    assert done.stdout == "False\n"


@pytest.mark.filterwarnings("ignore:Glyph")
def test_figures_and_tables_are_saved_for_a_manuscript(folders, tmp_path):
    claims = cxo.load(folders / "claims")
    saved = tmp_path / "paper"
    assert cli("manuscript", folders / "claims", saved).returncode == 0
    figures, captions = sorted(saved.glob("figure-*")), (saved / "captions.txt").read_text("utf-8")
    assert len(figures) >= 5 and all(file.read_bytes().startswith(b"%PDF") for file in figures)
    assert all(file.name in captions for file in [*figures, *saved.glob("table-*.csv")])
    assert "case-time-control" in (saved / "methods.txt").read_text("utf-8")

    saved = cxo.load(folders / "usual_frequency").manuscript(saved, "svg", min_cell_count=5)
    assert not list(saved.glob("*.pdf"))
    (flow,) = saved.glob("figure-*-from-the-input-*.svg")
    assert "n = 100" in "".join(ElementTree.parse(flow).getroot().itertext())  # the 99 interviews, rounded
    (estimates,) = saved.glob("table-*-estimates-*.csv")
    assert set(pl.read_csv(estimates)["Cases"]) == {100}
    with pytest.raises(cxo.StudyError, match="pdf"):
        claims.manuscript(tmp_path / "paper", "gif")


@pytest.mark.long
def test_the_report_of_a_thousand_analyses_stays_short(tmp_path):
    random = np.random.default_rng(2)
    fills = pl.DataFrame(
        {
            "person_id": random.integers(200, size=60_000),
            "date": random.integers(30, 51, 60_000),
            "code": random.integers(500, size=60_000),
        }
    )
    data = {"dispensings": fills, "events": pl.DataFrame({"person_id": range(200), "date": 50})}
    schemes = {name: {"control_periods": m} for name, m in (("short", 9), ("long", 14))}
    run_claims(
        data, tmp_path / "out", exposures={"drug": {"each_code": True, "supply_days": 4}}, schemes=schemes
    )
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Of 1,000 estimates" in page
    assert re.sub("(?s)<details>.*?</details>", "", page).count("<tr") < 200
    assert page.count("<svg") < 20


def test_a_report_can_be_skipped_and_made_later(small_registry, tmp_path):
    done = cli(
        "run",
        write_study(tmp_path / "study.toml", small_registry.study),
        "--out",
        tmp_path / "out",
        "--no-report",
        "--show-sql",
    )
    assert "-- Stage exposed_periods" in done.stdout
    assert not (tmp_path / "out/report.html").exists()
    assert cli("report", tmp_path / "out").returncode == 0
    assert "Kubota" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:Glyph")
def test_each_plot_is_a_figure_with_something_in_it(folders):
    claims, series = cxo.load(folders / "claims"), cxo.load(folders / "time_stratified")
    person = claims.summaries.collect()["person_id"][0]
    figures = [
        getattr(claims, f"plot_{name}")()
        for name in ("estimates", "subgroups", "attrition", "exposure", "schemes", "periods")
    ]
    for shown in [
        *figures,
        claims.plot_timeline(person),
        series.plot_lags(),
        series.plot_decomposition("ozone_lag1"),
    ]:
        assert isinstance(shown, Figure) and shown._repr_png_().startswith(b"\x89PNG")
        assert all(
            any(len(line.get_xdata()) for line in a.lines) or a.collections[0].get_paths() for a in shown.axes
        )
    drawn = claims.plot_estimates(scheme="M60").axes[0].lines[1].get_xdata()
    assert limits(claims, "weighted", scheme="M60", trend_control="none")[0] in drawn
    with pytest.raises(cxo.StudyError, match="each_lag"):
        claims.plot_lags()
    assert claims.plot_flow()._repr_png_().startswith(b"\x89PNG")


def test_a_timeline_shows_episodes_and_periods():
    data = {
        "dispensings": table("person_id date days_supply", [(1, 10, 10), (1, 15, 10), (1, 45, 2)]),
        "events": table("person_id date", [(1, 50)]),
    }
    results = run_claims(
        data,
        exposures={"drug": {"stockpile": True}},
        schemes={"s": {"period_days": 10, "control_periods": 3}},
    )
    _, episodes, _, controls = (bars.get_segments() for bars in results.plot_timeline(1).axes[0].collections)
    assert [tuple(segment[:, 0]) for segment in episodes] == [(10, 30), (45, 47)]
    assert [segment[1, 0] for segment in controls] == [41, 31, 21]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_bars_and_a_pipe_gets_lines(small_registry, tmp_path):
    import pty

    arguments = [
        "run",
        write_study(tmp_path / "study.toml", small_registry.study),
        "--out",
        tmp_path / "out",
        "--force",
        "--no-report",
    ]
    assert "Scanning dispensings\n" in (piped := cli(*arguments).stderr) and "\x1b" not in piped
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm", "CI": ""},
    ) as child:
        os.close(theirs)
        shown = b""
        with (
            open(ours, "rb", buffering=0) as terminal,
            pytest.raises(OSError),
        ):  # which is how a terminal ends
            while select.select([terminal], [], [], PATIENCE)[0]:
                shown += terminal.read(4096)
            child.kill()
    assert child.returncode == 0 and "━".encode() in shown


@pytest.mark.long
def test_the_example_notebook_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(Path(__file__).parents[2] / "examples/tour.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = re.sub(r'"--people", "\d+"', '"--people", "1000"', cell.source)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("<table>" in data.get("text/html", "") and "weighted" in data["text/html"] for data in shown)
    assert sum("image/png" in data for data in shown) >= 3
