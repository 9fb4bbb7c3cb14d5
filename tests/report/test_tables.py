import shutil
import subprocess

import pandas as pd
import pytest

from gpucs.report.tables import format_rows, render
from gpucs.storage.files import write_csv


def test_users_text_stays_text_in_every_style():
    rows = [["a_b|$c%\n<i>", "1 ± 2"]]
    assert format_rows(["name", "x"], rows, "markdown").endswith(r"| a\_b\|\$c% \<i\> | 1 ± 2 |")
    assert r"a\_b\textbar{}\$c\% \textless{}i\textgreater{} & 1 $\pm$ 2 \\" in format_rows(["name", "x"], rows, "latex")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_whatever_the_labels(tmp_path):
    letters = "".join(map(chr, [*range(32, 0x250), *range(0x370, 0x460), *range(0x2000, 0x2300), 0x4E2D, 0x1F426]))
    labels = ["γ = 0.5", "*x", "[a]", *(letters[start : start + 20] for start in range(0, len(letters), 20))]
    body = render([("Λ & 10⁻⁸", pd.DataFrame({"σ²": labels, "x": 1.5}))], labels, "latex")
    assert r"$\gamma$ = 0.5 & 1.5" in body
    (tmp_path / "t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "ascii")
    made = subprocess.run(
        ["pdflatex", "-halt-on-error", "-draftmode", "t"], cwd=tmp_path, input=b"", capture_output=True
    )
    assert made.returncode == 0, made.stdout[-600:]


def test_formulas_are_defused_in_csv_and_numbers_are_not(tmp_path):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=h": ["=1+1", "@a", "-5", "007"], "x": [-1, 2, 3, 4]}))
    assert (tmp_path / "t.csv").read_text() == "'=h,x\n'=1+1,-1\n'@a,2\n-5,3\n007,4\n"
