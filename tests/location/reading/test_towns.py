import functools

import pandas as pd
import pytest

import gpucs
from gpucs.location.model import gazetteer

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::gpucs.errors.AmbiguityWarning"),
    pytest.mark.skipif(not gazetteer.is_installed(), reason="needs the extra `places`"),
]
towns = functools.cache(gazetteer.towns)


@pytest.fixture(autouse=True)
def only_large_towns(monkeypatch):
    monkeypatch.setattr(gazetteer, "towns", lambda population: towns(gazetteer.LARGE))


def locate(names, regions=None, **given):
    table = pd.DataFrame({"town": names} | ({"region": regions} if regions else {}))
    return gpucs.locate(table, 1, place=list(table), runs=1, **given)


def test_names_in_any_language_and_each_match_is_listed():
    answer = locate(["München", "Cologne", "HAMBURG"])
    assert answer.assignments["lat"].round().tolist() == [48, 51, 54]
    assert answer.cost == pytest.approx(456 + 357, rel=0.02) and "Cologne is Köln" in answer.summary()


def test_a_region_or_a_country_settles_a_name():
    with pytest.raises(gpucs.InputError, match=r"row 0: 'Portland' could be Portland, Oregon, US.*Maine"):
        locate(["Portland", "St. Louis"])
    for given in (locate(["Portland", "St. Louis"], ["Maine", "MO"]), locate(["Portland, ME", "St. Louis, MO"])):
        assert given.assignments["lon"].round().tolist() == [-70, -90]
    assert locate(["Birmingham", "Boston"], country="GB").assignments["lat"].round().tolist() == [52, 53]
    assert locate(["Lafayette", "Columbus"], ["IN", "IN"]).assignments["lon"].round().tolist() == [-87, -86]


@pytest.mark.parametrize(
    ("names", "regions", "message"),
    [
        (["Chicgo", "Denver"], None, "no town is called 'Chicgo'. The nearest names are Chicago"),
        (["Denver", "Seattle"], ["TX", "WA"], "there is no 'Denver' in TX. There is Denver, Colorado"),
        (["Dallas", "Houston", "Waco", "Paris"], None, "'Paris' could be Paris, .*FR.*Paris, Texas"),
    ],
)
def test_a_doubtful_name_stops_with_the_choices(names, regions, message):
    with pytest.raises(gpucs.InputError, match=message):
        locate(names, regions)


def test_without_the_extra_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(gazetteer, "is_installed", lambda: False)
    with pytest.raises(gpucs.InputError, match=r"\.\[places\]"):
        locate(["Denver"])
