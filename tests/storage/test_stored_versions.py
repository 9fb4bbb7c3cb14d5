"""Files that earlier releases wrote. Never make them anew: add a folder for each new version of the formats."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpucs
import problems

SAMPLES = Path(__file__).parents[1] / "data"
pytestmark = pytest.mark.parametrize("stored", sorted(SAMPLES.glob("version-*")), ids=lambda folder: folder.name)


def test_every_study_opens_whole(stored, tmp_path):
    for manifest in stored.glob("*/study.json"):
        result = gpucs.load(manifest.parent)
        result.save(tmp_path)
        pd.testing.assert_frame_equal(result.rows, pd.read_csv(manifest.with_name("rows.csv")))
    assert (tmp_path / "heatmap.png").exists() and (tmp_path / "convergence.png").exists()


@pytest.mark.filterwarnings("ignore:.*was started with")
def test_a_comparison_is_extended(stored, tmp_path):
    folder = shutil.copytree(stored / "compare", tmp_path / "compare")
    settings = json.loads((folder / "study.json").read_text())["settings"]
    given = {name: settings["cells"][0][name] for name in ("population", "max_evals", "seed")} | {"out": folder}
    with pytest.warns(gpucs.Notice, match="4 of 6 runs are reused"):
        gpucs.compare(
            ["de", *(cell["label"] for cell in settings["cells"])],
            [problems.get("sphere", 2)],
            runs=settings["runs"],
            **given,
        )
    rows = gpucs.load(folder).rows[2:].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, pd.read_csv(stored / "compare" / "rows.csv")[rows.columns])


def test_a_sweep_resumes(stored, tmp_path):
    folder = shutil.copytree(stored / "sweep", tmp_path / "sweep")
    settings = json.loads((folder / "study.json").read_text())["settings"]
    given = {name: settings[name] for name in ("runs", "population", "max_evals", "seed")} | {"out": folder}
    with pytest.warns(gpucs.Notice) as notices:
        rows = gpucs.sweep(problems.get("sphere", 2), grid=dict(settings["grid"]), **given).rows
    assert f"{len(rows)} of {len(rows)} runs are reused" in str(notices[-1].message)
    pd.testing.assert_frame_equal(rows, pd.read_csv(stored / "sweep" / "rows.csv"))


@pytest.mark.parametrize("function", [problems.get("sphere", 2), lambda x: (x * x).sum(-1)])
def test_a_checkpoint_resumes_unless_the_objective_has_changed(stored, function, tmp_path):
    settings = {"bounds": [(-100, 100)] * 2, "runs": 2, "population": 4, "max_evals": 504, "seed": 0}
    generations, path = [], shutil.copy(stored / "checkpoint.npz", tmp_path)
    with pytest.raises(gpucs.InputError, match="has changed"):
        gpucs.minimize(lambda x: 2 * function(x), checkpoint=path, **settings)
    with pytest.warns(gpucs.Notice, match="408 of at most 1,008 evaluations are reused"):
        resumed = gpucs.minimize(
            function, checkpoint=path, callback=lambda now: generations.append(now.nit), **settings
        )
    assert generations == [3, 4, 5]
    np.testing.assert_allclose(resumed.xs, gpucs.minimize(function, **settings).xs, rtol=1e-9)
