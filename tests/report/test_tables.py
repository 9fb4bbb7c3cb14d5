import pandas as pd

from gpucs.report.tables import format_rows
from gpucs.storage.files import write_csv


def test_users_text_stays_text_in_every_style():
    rows = [["a_b|$c%\n<i>", "1 ± 2"]]
    assert format_rows(["name", "x"], rows, "markdown").endswith(r"| a\_b\|\$c% \<i\> | 1 ± 2 |")
    assert r"a\_b\textbar{}\$c\% \textless{}i\textgreater{} & 1 $\pm$ 2 \\" in format_rows(["name", "x"], rows, "latex")


def test_formulas_are_defused_in_csv_and_numbers_are_not(tmp_path):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=h": ["=1+1", "@a", "-5", "007"], "x": [-1, 2, 3, 4]}))
    assert (tmp_path / "t.csv").read_text() == "'=h,x\n'=1+1,-1\n'@a,2\n-5,3\n007,4\n"
