"""An output file that another program has open. Windows refuses to replace it, and elsewhere that is imitated."""

import base64
import contextlib
import json
import sys
from pathlib import Path

import pytest

import gpucs
import problems
from gpucs.cli import main
from gpucs.storage import files

PLACES = [[0, 0], [0, 1], [0, 2], [9, 0], [9, 4]]
OUTDATED = "iohanalyzer/pso/IOHprofiler_f1_sphere.json"
STUDY = "--dim 2 --runs 3 --max-evals 800"


@pytest.fixture
def hold(monkeypatch, tmp_path):
    """Keeps files open, as Excel does."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(files, "RETRY_SECONDS", ())
    held = set()

    def refusing(change):
        def changed(path, target=None, **named):
            if Path(target or path).resolve() in held:
                raise PermissionError(13, "Access is denied")
            return change(path, target) if target else change(path, **named)

        return changed

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refusing(Path.replace))
        monkeypatch.setattr(Path, "unlink", refusing(Path.unlink))

    with contextlib.ExitStack() as stack:

        def hold(*names, content=b"old"):
            for path in map(Path, names):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
                stack.enter_context(path.open())
                held.add(path.resolve())

        yield hold


@pytest.mark.parametrize(
    ("line", "held", "written", "key"),
    [
        ("locate -p 3 --compile off --runs 1", ["tables.xlsx", "centers.csv"], "report.html", "cost"),
        ("locate -p 1..2 --compile off --runs 1", ["p1/centers.csv"], "curve.csv", "curve"),
        ("locate customers.csv --each year -p 1 --compile off --runs 1", ["scenarios.csv"], "report.html", "table"),
        (f"run sphere {STUDY}", ["result.json"], "convergence.png", "fun"),
        (f"sweep sphere --grid M=1,2 {STUDY}", ["rows.csv", "standings.pdf"], "report.html", "best"),
        (f"compare --algorithms cs,de --suite sphere {STUDY}", ["summary.csv", OUTDATED], "report.html", "means"),
    ],
)
def test_the_answer_is_printed_and_the_other_files_are_written(hold, capsys, line, held, written, key):
    Path("customers.csv").write_text("id,x,y,year,demand\na,0,0,2025,1\nb,5,0,2025,2\na,0,0,2026,4\nb,5,0,2026,2\n")
    arguments = [*line.split(), "--out", "out", "--json"]
    if line.startswith(("sweep", "compare")):  # a study takes no folder that holds other files
        assert main(arguments) == 0
        Path("out", written).unlink()
        capsys.readouterr()
    paths = [Path("out", name) for name in held]
    hold(*paths)
    assert main(arguments) == 2
    printed = capsys.readouterr()
    (message,) = [line for line in printed.err.splitlines() if "Close" in line]
    assert key in json.loads(printed.out) and message.startswith("gpucs: error: Close ")
    assert all(str(path) in message and path.read_text() == "old" for path in paths)
    assert Path("out", written).exists() and not list(Path("out").rglob("*.partial"))


def test_locate_returns_its_answer_and_save_raises(hold):
    hold("out/assignments.csv")
    with pytest.warns(gpucs.Notice, match=r"Close out.assignments\.csv"):
        answer = gpucs.locate(PLACES, 2, compile="off", out="out")
    assert answer.cost == 6
    with pytest.raises(PermissionError, match=r"Close out.assignments\.csv"):
        answer.save("out")


def test_a_report_shows_the_new_picture_where_the_old_one_is_open(hold):
    result = gpucs.sweep(problems.get("sphere", 2), grid={"M": [1, 2]}, runs=3, max_evals=600)
    result.save("free")
    hold("out/heatmap.png")
    with pytest.raises(PermissionError):
        result.save("out")
    assert base64.b64encode(Path("free/heatmap.png").read_bytes()) in Path("out/report.html").read_bytes()


def test_the_text_does_not_say_that_the_results_are_in_the_folder(hold, capsys):
    line = f"run sphere {STUDY} --out out".split()
    assert main(line) == 0 and "The results are in out." in capsys.readouterr().out
    hold("out/result.json")
    assert main(line) == 2 and "The results are in" not in capsys.readouterr().out


def test_a_checkpoint_that_is_open_does_not_end_the_search(hold):
    settings = {"fun": problems.get("sphere", 2), "max_evals": 3000, "seed": 0}
    whole = gpucs.minimize(**settings)
    gpucs.minimize(**settings, checkpoint="search.npz", callback=lambda so_far: True)
    hold("search.npz", content=Path("search.npz").read_bytes())
    with pytest.warns(gpucs.Notice, match="Resumed|is open in another program") as told:
        assert gpucs.minimize(**settings, checkpoint="search.npz").fun == whole.fun
    assert "search.npz is open" in str(told[-1].message)


def test_other_stored_work_that_cannot_be_replaced_is_an_error(hold):
    hold("study.json")
    with pytest.raises(PermissionError, match=r"study\.json is open in another program"):
        files.write_text(Path("study.json"), "new")


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    refusals = [PermissionError(13, "Access is denied")] * 2
    replace = Path.replace

    def scanned(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", scanned)
    files.write_text(tmp_path / "a", "new")
    assert (tmp_path / "a").read_text() == "new"
