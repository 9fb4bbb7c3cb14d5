"""Files that earlier releases wrote. Never make them anew: add a folder for each new version of the formats."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpucs
import problems

STORED = Path(__file__).parents[1] / "data" / "version-1"


@pytest.mark.parametrize("kind", ["sweep", "compare"])
def test_a_study_opens_whole(kind):
    pd.testing.assert_frame_equal(gpucs.load(STORED / kind).rows, pd.read_csv(STORED / kind / "rows.csv"))


def test_a_checkpoint_resumes(tmp_path):
    settings = {"runs": 2, "population": 4, "max_evals": 504, "seed": 0}
    generations = []
    resumed = gpucs.minimize(
        problems.get("sphere", 2),
        checkpoint=shutil.copy(STORED / "checkpoint.npz", tmp_path),
        callback=lambda result: generations.append(result.nit),
        **settings,
    )
    assert generations == [3, 4, 5]
    np.testing.assert_allclose(resumed.xs, gpucs.minimize(problems.get("sphere", 2), **settings).xs, rtol=1e-9)
