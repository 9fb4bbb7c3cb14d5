"""States, provinces and counties, by the names and codes that people write.

GeoNames says which region a town is in, and what that is called in English. ISO 3166-2 adds its code and its name in
some 70 languages. The two are linked by their names.
"""

import functools
import gettext
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from gpucs.location.model import gazetteer
from gpucs.location.model.gazetteer import Town
from gpucs.location.model.spelling import folded

OWN_VOTES = 100  # of a region's own name, against one for each translation, since some of those are wrong
KINDS = re.compile(  # words that say what kind of region it is
    r"\b(state|city|of|the|province|region|oblast|krai|republic|prefecture|autonomous|islands?|county|nct|sheng|shi"
    r"|estado|provincia|de|do|da|di|freistaat|voivodeship|wojewodztwo)\b|壮族|回族|维吾尔|(省|市|自治区|特别行政区)$"
)
OTHER_NAMES = {  # by ISO code: English names that ISO lacks, former names and codes, and usual abbreviations
    "AT": "3 Lower Austria; 4 Upper Austria",
    "BR": "DF Federal District",
    "CH": "BS Basel-City; SG Saint Gallen",
    "CN": "NM Inner Mongolia",
    "DE": "BW Baden-Wuerttemberg, BaWü; NI Lower Saxony, Nds; NW North Rhine-Westphalia, NRW; RP RLP; SN Saxony; "
    "ST Saxony-Anhalt, LSA; TH Thueringen",
    "ES": "CL Castille and León; CM Castille-La Mancha; CN Canary Islands; IB Balearic Islands; NC Navarre; "
    "PV Basque Country",
    "FR": "BRE Brittany; CVL Centre; NOR Normandy",
    "IN": "CG CT; DL New Delhi; JK J&K; LD Laccadives; OD OR, Orissa; PY Pondicherry; TS TG; UK UT, UA, Uttaranchal",
    "IT": "23 Aosta Valley; 52 Tuscany; 57 The Marches; 82 Sicily",
    "NL": "NB North Brabant; NH North Holland; ZH South Holland",
    "PL": "02 Lower Silesia; 10 Łódź Voivodeship; 12 Lesser Poland; 16 Opole Voivodeship; 18 Subcarpathia; "
    "20 Podlasie; 24 Silesia; 28 Warmia-Masuria; 30 Greater Poland; 32 West Pomerania",
    "US": "AL Ala; AZ Ariz; AR Ark; CA Calif, Cal; CO Colo; CT Conn; DE Del; FL Fla; IL Ill; IN Ind; KS Kan, Kans; "
    "MA Mass; MI Mich; MN Minn; MS Miss; MT Mont; NE Neb, Nebr; NV Nev; NM N Mex; ND N Dak; OK Okla; OR Ore, Oreg; "
    "PA Penn, Penna; SD S Dak; TN Tenn; TX Tex; WA Wash; WV W Va; WI Wis, Wisc; WY Wyo",
}


def _spellings(name: str) -> list[tuple[str, str]]:
    """The whole name, and the name without its kind, with no case, accents or punctuation."""
    whole = folded(name.replace("&", " and "))
    forms = {"whole": whole, "core": KINDS.sub("", whole)}
    return [(form, spelling) for form, text in forms.items() if (spelling := re.sub(r"[\W_]", "", text))]


class _Index:
    """Codes by their names."""

    def __init__(self) -> None:
        self._votes = defaultdict[tuple[str, str], Counter[str]](Counter)

    def add(self, code: str, names: Counter[str]) -> None:
        for name, votes in names.items():
            for spelling in _spellings(name):
                self._votes[spelling][code] += votes

    def find(self, text: str) -> set[str]:
        """Those with at least half of the best one's votes."""
        for spelling in _spellings(text):
            if votes := self._votes.get(spelling):
                return {code for code, count in votes.items() if 2 * count >= max(votes.values())}
        return set()


@functools.cache
def _translations() -> list[gettext.GNUTranslations]:
    import pycountry

    catalogs = []
    for path in sorted(Path(pycountry.LOCALES_DIR).glob("*/LC_MESSAGES/iso3166-2.mo")):
        with path.open("rb") as file:
            catalogs.append(gettext.GNUTranslations(file))
    return catalogs


@functools.cache
def _subdivisions(country: str) -> dict[str, tuple[Any, Counter[str]]]:
    """ISO's, by their codes within the country: each one's record, and the votes for its names."""
    import pycountry

    others = dict(entry.split(" ", 1) for entry in OTHER_NAMES.get(country, "").split("; ") if entry)
    found = {}
    for record in pycountry.subdivisions.get(country_code=country) or ():
        code = record.code.partition("-")[2]
        names = Counter(catalog.gettext(record.name) for catalog in _translations())
        own = [code, record.code, *re.split(r"[\[\]]", record.name), *others.get(code, "").split(", ")]
        names.update(dict.fromkeys(own, OWN_VOTES))
        found[code] = record, names
    return found


class Regions:
    """Those of some `towns`."""

    def __init__(self, towns: list[Town]) -> None:
        self.countries = {town.country for town in towns}
        listed = gazetteer.nearest_listed(towns)
        votes = defaultdict[tuple[str, str], Counter[str]](Counter)
        for town, nearest in zip(towns, listed, strict=True):
            if nearest.country == town.country and nearest.region and town.region_code:
                votes[town.country, town.region_code][nearest.region] += OWN_VOTES if nearest.name == town.name else 1
        self._english = {area: counts.most_common(1)[0][0] for area, counts in votes.items()}
        self._listed = {(town.lon, town.lat): nearest for town, nearest in zip(towns, listed, strict=True)}
        self._indexes: dict[str, tuple[_Index, _Index]] = {}

    def name_of(self, town: Town) -> str:
        return self._english.get((town.country, town.region_code), "")

    def county_of(self, town: Town) -> str:
        """A village gets that of the nearest town, if that is in its region."""
        nearest = self._listed[town.lon, town.lat]
        return nearest.county if nearest.region == self.name_of(town) else ""

    def codes(self, text: str, country: str) -> set[str]:
        """GeoNames' codes of the regions that `text` may mean there."""
        return self._indexes_of(country)[0].find(text)

    def counties(self, text: str, country: str) -> set[str]:
        """The names of the smaller subdivisions that `text` may mean, as "MI" means Milano."""
        return {_subdivisions(country)[code][0].name for code in self._indexes_of(country)[1].find(text)}

    def _indexes_of(self, country: str) -> tuple[_Index, _Index]:
        if country not in self._indexes:
            subdivisions = _subdivisions(country)
            first_level = _Index()
            lower_levels = _Index()
            for code, (record, names) in subdivisions.items():
                (lower_levels if record.parent_code else first_level).add(code, names)
            regions = _Index()
            for (own_country, code), english in self._english.items():
                if own_country == country:
                    regions.add(code, Counter(dict.fromkeys([english, code if code.isalpha() else ""], OWN_VOTES)))
                    for linked in first_level.find(english) or lower_levels.find(english):
                        regions.add(code, subdivisions[linked][1])
            self._indexes[country] = regions, lower_levels
        return self._indexes[country]
