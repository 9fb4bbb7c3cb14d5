import json
import shutil

import pandas as pd
import pytest

import gpucs
from gpucs.algorithms import CS
from gpucs.study.store import Store
from tests.helpers import BOX, Recorder, sphere
from tests.study.test_sweep import CHECKS, contents

SMALL = {"population": 6, "max_evals": 200, "runs": 3}
pytestmark = pytest.mark.filterwarnings("ignore:Resumed")


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    for kind in (gpucs.Comparison, gpucs.SweepResult):
        monkeypatch.setattr(kind, "save", lambda self, folder: None)


def suite(*names):
    functions = {"bowl": sphere, "cone": lambda x: x.abs().sum(-1), "slope": lambda x: x.sum(-1)}
    return {name: (Recorder(functions[name]), BOX) for name in names}


def calls(problems):
    return {name: sum(map(len, function.batches)) for name, (function, _) in problems.items()}


def test_only_what_is_new_runs_in_any_order(tmp_path):
    gpucs.compare(["cs", "jde"], suite("bowl", "cone"), out=tmp_path, **SMALL)
    blocks = contents(tmp_path / "blocks")
    more = suite("slope", "cone", "bowl")
    result = gpucs.compare(["de", "jde", "cs"], more, out=tmp_path, floor=1e-3, **SMALL)
    fresh = gpucs.compare(["de", "jde", "cs"], suite("slope", "cone", "bowl"), floor=1e-3, **SMALL)
    spent = fresh.rows.groupby(["problem", "algorithm"])["nfev"].sum()
    assert calls(more) == {"slope": spent["slope"].sum()} | {
        name: spent[name, "de"] + CHECKS for name in ("cone", "bowl")
    }
    assert blocks.items() <= contents(tmp_path / "blocks").items()
    for each in (result, gpucs.load(tmp_path)):
        assert each.rows.equals(fresh.rows) and each.report() == fresh.report()


def test_what_a_call_leaves_out_is_kept(tmp_path):
    whole = gpucs.compare(["cs", "jde"], suite("bowl", "cone"), out=tmp_path, **SMALL)
    with pytest.warns(gpucs.Notice, match="0 of 3 runs are reused. It keeps 12 more"):
        assert gpucs.compare(["de"], suite("cone"), out=tmp_path, **SMALL).means.shape == (1, 1)
    loaded = gpucs.load(tmp_path)
    assert loaded.means.loc[["bowl", "cone"], ["cs", "jde"]].equals(whole.means)
    assert list(loaded.ranks.index) == ["cone"] and "de has no result on bowl" in loaded.report()
    again = suite("bowl", "cone")
    assert gpucs.compare(["cs", "jde"], again, out=tmp_path, **SMALL).rows.equals(whole.rows)
    assert calls(again) == {"bowl": CHECKS, "cone": CHECKS}


def test_a_problem_is_added_to_a_sweep(tmp_path):
    given = SMALL | {"grid": {"pa": [0.1, 0.5]}, "algorithm": "cs"}
    gpucs.sweep(suite("bowl"), out=tmp_path, **given)
    more = suite("cone", "bowl")
    result = gpucs.sweep(more, out=tmp_path, **given)
    assert calls(more) == {"cone": result.rows["nfev"][:6].sum(), "bowl": CHECKS}
    pd.testing.assert_frame_equal(gpucs.load(tmp_path).rows, gpucs.sweep(suite("cone", "bowl"), **given).rows)


class Mine(CS):
    name = "mine"


class Edited(CS):
    name = "mine"

    def step(self, state, generation):
        return super().step(state | super().step(state, generation), generation)

    def evaluations(self, population):
        return 2 * super().evaluations(population)


@pytest.mark.parametrize(
    ("algorithms", "problems", "changes", "message"),
    [
        (["cs", Mine, "de"], suite("bowl"), {"max_evals": 300}, "max_evals is 200 there and 300 here"),
        (["de"], suite("bowl"), {"max_evals": 300}, "max_evals is 200 there and 300 here"),
        (["cs", Mine, "de"], suite("bowl"), {"runs": 4}, "runs is"),
        (["cs", Mine], suite("cone"), {"maximize": True}, "maximize is False there"),
        ([("cs", {"pa": 0.9})], suite("cone"), {}, "pa is 0.25 there and 0.9 here"),
        (["de"], {"bowl": (lambda x: sphere(x) + 1, BOX)}, {}, "objective of 'bowl' has changed"),
        (["cs"], suite("cone"), {"population": 9}, "population is 6 there and 9 here"),
        (["de"], suite("cone"), {}, "none of these"),
        ([Edited], suite("cone"), {}, "mine has changed"),
    ],
)
def test_a_folder_that_cannot_be_extended_is_left_whole(algorithms, problems, changes, message, tmp_path):
    gpucs.compare(["cs", Mine], suite("bowl"), out=tmp_path, **SMALL)
    before = contents(tmp_path)
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.compare(algorithms, problems, out=tmp_path, **SMALL | changes)
    with pytest.raises(gpucs.InputError, match="it is a comparison"):
        gpucs.sweep(problems, grid={"M": [1]}, out=tmp_path, **SMALL)
    assert contents(tmp_path) == before


def test_a_users_algorithm_is_still_known_after_problems_are_added(tmp_path):
    wider = {"wide": (sphere, [(-1, 9)] * 7)}
    for problems in (suite("bowl"), wider | suite("bowl"), suite("bowl"), wider):
        gpucs.compare([Mine], problems, out=tmp_path, **SMALL)
    with pytest.raises(gpucs.InputError, match="mine has changed"):
        gpucs.compare([Edited], wider, out=tmp_path, **SMALL)


def test_an_addition_that_fails_spoils_nothing_and_may_be_changed(tmp_path):
    class Broken(CS):
        name = "mine"

        def step(self, state, generation):
            raise ZeroDivisionError

    whole = gpucs.compare(["cs"], suite("bowl"), out=tmp_path, **SMALL)
    with pytest.raises(ZeroDivisionError):
        gpucs.compare([Broken, "cs"], suite("bowl"), out=tmp_path, **SMALL)
    with pytest.warns(gpucs.Notice, match="unfinished"):
        assert gpucs.load(tmp_path).report() == whole.report()
    gpucs.compare(["cs", (Edited, {"pa": 0.5})], suite("bowl"), out=tmp_path, **SMALL)
    assert len(json.loads((tmp_path / "study.json").read_text())["slots"]) == 2 == len(gpucs.load(tmp_path).summary)


def test_an_extended_folder_whose_blocks_were_deleted_starts_anew(tmp_path):
    gpucs.compare(["cs"], suite("bowl"), out=tmp_path, **SMALL)
    whole = gpucs.compare(["de", "cs"], suite("bowl"), out=tmp_path, **SMALL)
    shutil.rmtree(tmp_path / "blocks")
    gpucs.compare(["de", "cs"], suite("bowl"), out=tmp_path, **SMALL)
    assert gpucs.load(tmp_path).rows.equals(whole.rows)


def test_paused_runs_of_an_addition_resume_in_their_own_cell(tmp_path, monkeypatch):
    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    write = Store.write_paused
    gpucs.compare(["cs"], suite("bowl"), out=tmp_path, **SMALL)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write_paused", write_and_stop)
        patch.setattr("gpucs.study.runner.TURN_SECONDS", 0)
        gpucs.compare(["jde", "cs"], suite("bowl"), out=tmp_path, **SMALL)
    with pytest.warns(gpucs.Notice, match="3 more go on"):
        resumed = gpucs.compare(["de", "cs", "jde"], suite("bowl"), out=tmp_path, **SMALL)
    assert resumed.rows.equals(gpucs.compare(["de", "cs", "jde"], suite("bowl"), **SMALL).rows)


def test_results_from_elsewhere_stay_in_the_folder(tmp_path):
    others = [{"algorithm": "theirs", "problem": "bowl", "fun": 2.5}]
    gpucs.compare(["cs"], suite("bowl"), others=others, out=tmp_path, **SMALL)
    with pytest.warns(gpucs.Notice, match="keeps results from elsewhere"):
        gpucs.compare(["cs", "de"], suite("bowl"), out=tmp_path, **SMALL)
    assert gpucs.load(tmp_path).means["theirs"]["bowl"] == 2.5
