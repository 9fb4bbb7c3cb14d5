import shutil

import pytest

from tests.docs.test_examples import ROOT

NOTEBOOK = ROOT / "docs" / "first-run-on-a-gpu.ipynb"


@pytest.mark.slow
@pytest.mark.compiler
def test_the_notebook_runs_on_the_cpu_and_prints_its_report(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    notebook = nbformat.read(shutil.copy(NOTEBOOK, tmp_path), as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    report = "".join(output.get("text", "") for output in notebook.cells[-1].outputs)
    assert "Every path that is available passed" in report and "No GPU was found" in report
    rows = [line for line in report.splitlines() if " cpu " in line and "/s " in line]
    assert len(rows) == 3 and "100.0% converged" in rows[-1]
    assert (tmp_path / "gpucs-report.txt").read_text(encoding="utf-8").strip() == report.strip()
