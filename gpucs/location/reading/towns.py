"""Places from the names of towns. A name is taken only where it has one plausible match."""

import difflib
import functools
import hashlib
import re
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model import gazetteer
from gpucs.location.model.distances import EARTH_RADIUS, on_sphere
from gpucs.location.model.regions import Regions
from gpucs.location.reading import names
from gpucs.location.reading.table import Table
from gpucs.storage.files import PathLike, make_folder, write_csv

DOMINANCE = 20  # a match with so many times the people of another makes that one implausible
OTHER_NAME_WEIGHT = 1 / 3  # on the people of a town whose own name is another
SAME_TOWN = 15  # km: matches that are nearer are a town and a part of it
REMOTE = 5  # times the usual distance from the middle of all places. A match beyond it is doubted,
NEAR = 3  # and any namesake within so many times is plausible, however small
MIN_SPREAD = 50  # km: of that usual distance
MAX_CHOICES = 6
NEAREST_START = 2  # letters, which a mistyped name shares with those that are suggested
MAX_DOUBTS = 8  # that are spelled out. More are listed in a file
MAX_CODE = 3  # letters. A longer text is a region's name
MAX_LISTED = 60  # matches, in the notes. The output tables have all
ABBREVIATIONS = {"st": "saint", "ste": "sainte", "ft": "fort", "mt": "mount"}
CHINESE_KINDS = ("市", "县", "镇", "区")  # city, county, town and district, which a name may end with

Query = tuple[str, ...]  # a town's name, and those of its regions


@dataclass(eq=False)
class Match:
    town: gazetteer.Town
    is_own_name: bool  # or else a translation or a former name
    region: str

    @property
    def weight(self) -> float:
        return max(self.town.population, 1) * (1 if self.is_own_name else OTHER_NAME_WEIGHT)

    @property
    def area(self) -> tuple[str, str]:
        return self.town.country, self.town.region_code

    @property
    def point(self) -> np.ndarray:
        """[3], in km"""
        return EARTH_RADIUS["km"] * on_sphere(np.array([[self.town.lon, self.town.lat]]))[0]

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.town.name, self.region, self.town.country]))


Choices = dict[Query, list[Match]]  # the largest first


def _spelling(name: str) -> str:
    if len(name) > 2 and name.endswith(CHINESE_KINDS):
        name = name[:-1]
    first, _, rest = name.replace("-", " ").partition(" ")
    return names.plain(ABBREVIATIONS.get(first.lower().rstrip("."), first) + rest)


@functools.cache
def _country_codes() -> dict[str, str]:
    return {names.plain(name): code for code, own in gazetteer.country_names().items() for name in own}


def _rivals(matches: list[Match]) -> list[Match]:
    """The other towns that the first one's name may mean."""
    return [
        match
        for match in matches[1:]
        if match.is_own_name or not matches[0].is_own_name or match.town.population > matches[0].town.population
        if np.linalg.norm(match.point - matches[0].point) > SAME_TOWN
    ]


def _plausible(matches: list[Match]) -> list[Match]:
    return matches[:1] + [match for match in _rivals(matches) if DOMINANCE * match.weight > matches[0].weight]


def _doubt_remote(choices: Choices, plausible: Choices, regions: Regions) -> list[Query]:
    """Paris is not in France, if all other towns are in Texas. Returns the remote ones with no such namesake."""
    points = {query: matches[0].point for query, matches in plausible.items() if len(matches) == 1}
    if len(points) < 3:
        return []
    middle = np.median(list(points.values()), axis=0)
    spread = max(np.median([np.linalg.norm(point - middle) for point in points.values()]), MIN_SPREAD)
    remote = [query for query, point in points.items() if np.linalg.norm(point - middle) > REMOTE * spread]
    for query in remote:
        plausible[query] += [match for match in choices[query] if np.linalg.norm(match.point - middle) < NEAR * spread]
    usual_country = Counter(plausible[query][0].town.country for query in points).most_common(1)[0][0]
    abroad = [query for query in remote if plausible[query][0].town.country != usual_country]
    return [query for query in abroad if all(not text or regions.codes(text, usual_country) for text in query[1:])]


def _places(matches: list[Match]) -> np.ndarray:
    return np.array([(match.town.lon, match.town.lat) for match in matches])


def _listing(matches: list[Match]) -> str:
    return "; ".join(f"{match} ({match.town.population:,} people)" for match in matches[:MAX_CHOICES])


def _query(name: str, *regions: str) -> Query:
    """A cell may hold its regions, as in "Portland, ME" or "Halle (Saale)"."""
    town, *parts = (part.strip(" )") for part in re.split(r"[,;，(]", name[: names.MAX_NAME]))
    return town, *regions, *parts


@dataclass
class Towns:
    """The gazetteer, and what the user has said."""

    columns: list[str]  # the town's, and then any of regions or countries
    country: str | None
    folder: PathLike | None  # for a long list of doubts
    _namesakes: dict[str, list[Match]] = field(default_factory=dict)  # by spelling

    @classmethod
    def check(cls, place: Any, country: str | None, folder: PathLike | None) -> "Towns | None":
        if place is None and country is not None:
            raise InputError("--country narrows the search for towns. Name their column with --place.")
        columns = place.split(",") if isinstance(place, str) else list(place or ())
        return cls([str(name).strip() for name in columns], country, folder) if columns else None

    @functools.cached_property
    def _towns(self) -> list[gazetteer.Town]:
        codes = {_country_codes().get(names.plain(name)) for name in self.country.split(",")} if self.country else set()
        if None in codes:
            raise InputError(f"Unknown country {self.country!r}. Give its ISO code, such as US or DE.")
        return [town for town in gazetteer.towns(gazetteer.SMALLEST) if not codes or town.country in codes]

    @functools.cached_property
    def _regions(self) -> Regions:
        return Regions(self._towns)

    def _look_up(self, spellings: set[str]) -> None:
        wanted = spellings - self._namesakes.keys() - {""}
        initials = {spelling[:1] for spelling in wanted}
        found = defaultdict(list)
        for town in self._towns if wanted else ():
            others = (name for name in town.other_names if not name[:1].isascii() or name[:1].lower() in initials)
            own = _spelling(town.name)
            for spelling in wanted & {own, *map(_spelling, others)}:
                found[spelling].append(Match(town, spelling == own, self._regions.name_of(town)))
        self._namesakes |= {each: sorted(found[each], key=lambda match: -match.weight) for each in wanted | {""}}

    # Three readings of a text beside a town's name. Each gives the matches there, or None if it knows no such place.

    def _in_region(self, text: str, matches: list[Match]) -> list[Match] | None:
        regions = self._regions
        inside = [match for match in matches if match.town.region_code in regions.codes(text, match.town.country)]
        is_telling = self.country or len(text) > MAX_CODE  # nearly any code is of some region in the world
        countries = regions.countries if is_telling else {"US", *(match.town.country for match in matches)}
        return inside if inside or any(regions.codes(text, country) for country in countries) else None

    def _in_country(self, text: str, matches: list[Match]) -> list[Match] | None:
        code = _country_codes().get(names.plain(text))
        return [match for match in matches if match.town.country == code] if code else None

    def _in_county(self, text: str, matches: list[Match]) -> list[Match] | None:
        """Or else with the text in their names, after the first word."""

        def is_inside(town: gazetteer.Town) -> bool:
            own = {*names.words(self._regions.county_of(town)), *names.words(town.name)[1:]}
            meanings = [names.words(each) for each in (text, *self._regions.counties(text, town.country))]
            return any(words and own.issuperset(words) for words in meanings)

        return [match for match in matches if is_inside(match.town)] or None

    def _narrow(self, choices: Choices, position: int) -> dict[Query, str]:
        """By the texts at this `position` of the queries. Returns those that are not understood."""
        texts = {query: query[position] for query in choices if any(query[position : position + 1]) and choices[query]}
        readings = [
            {query: within(text, choices[query]) for query, text in texts.items()}
            for within in (self._in_region, self._in_country, self._in_county)
        ]
        readings.sort(key=lambda reading: -sum(map(bool, reading.values())))  # IN is Indiana, or else India
        not_understood = {}
        for query, text in texts.items():
            if understood := [reading[query] for reading in readings if reading[query] is not None]:
                choices[query] = understood[0] or []
            else:
                not_understood[query] = text
        # The towns that need no region show where such a one is.
        areas = defaultdict[str, Counter](Counter)
        for query, text in not_understood.items():
            if len(plausible := _plausible(choices[query])) == 1:
                areas[text][plausible[0].area] += 1
        for query, text in not_understood.items():
            usual = [area for area, _ in areas[text].most_common(1)]
            choices[query] = [match for match in choices[query] if match.area in usual] or choices[query]
        return not_understood

    def _match(self, table: Table, columns: list[int]) -> tuple[list[Query], Choices, dict[Query, str]]:
        """Each row's query; the matches, of which the first is taken; and the causes for doubt."""
        queries = list(map(_query, *map(table.cells, columns)))
        self._look_up({_spelling(query[0]) for query in queries})
        choices = {query: self._namesakes[_spelling(query[0])] for query in queries}
        causes: dict[Query, str] = {}
        for position in range(1, max(map(len, queries))):
            causes |= {query: f"{text!r} is no known region" for query, text in self._narrow(choices, position).items()}
        plausible = {query: _plausible(matches) for query, matches in choices.items()}
        remote = _doubt_remote(choices, plausible, self._regions)
        faults = {query: self._fault(query, matches) for query, matches in plausible.items() if len(matches) != 1}
        if faults:
            faults |= {query: f"{faults[query]} And {causes[query]}." for query in faults if query in causes}
            raise InputError(
                f"Some towns of {table.name} are not clear.\n" + "\n".join(self._listed(table, queries, faults)) + "\n"
                f"Correct the names, give --country, or add a column of regions or counties, as in --place "
                f"{self.columns[0]},State. Or give coordinates."
            )
        return queries, choices, dict.fromkeys(remote, "it is far from the other towns") | causes

    def places(self, table: Table, columns: list[int]) -> np.ndarray:
        """Each row's longitude and latitude."""
        queries, choices, _ = self._match(table, columns)
        return _places([choices[query][0] for query in queries])

    def find(self, table: Table, columns: list[int]) -> tuple[np.ndarray, list[str]]:
        """The same, and the town that each is of. The table gets the notes and the warnings."""
        queries, choices, causes = self._match(table, columns)
        chosen = {query: matches[0] for query, matches in choices.items()}
        for query, matches in choices.items():
            if any(query[1:]) and (rivals := [each for each in _rivals(matches) if each.area == matches[0].area]):
                causes.setdefault(query, f"there is also {_listing(rivals)}")
        doubts = {query: f"{query[0]!r} was taken as {chosen[query]}, though {causes[query]}." for query in causes}
        remedy = "If one is wrong, correct its region, or add a column of regions or counties to --place."
        table.warnings += [f"{table.name}, {line} {remedy}" for line in self._listed(table, queries, doubts)]
        table.notes += [
            f"{', '.join(query)} is {match} ({match.town.lat:.3f}, {match.town.lon:.3f})."
            for query, match in list(chosen.items())[:MAX_LISTED]
        ]
        table.notes.append(f"The output tables have each match in their column 'town'. {gazetteer.CREDIT}.")
        of_rows = [chosen[query] for query in queries]
        return _places(of_rows), list(map(str, of_rows))

    def _fault(self, query: Query, plausible: list[Match]) -> str:
        name, *regions = query
        if plausible:
            return f"{name!r} could be {_listing(plausible)}."
        if namesakes := self._namesakes[_spelling(name)]:
            return f"there is no {name!r} in {', '.join(filter(None, regions))}. There is {_listing(namesakes)}."
        start = name[:NEAREST_START].lower()
        close = difflib.get_close_matches(name.title(), self._names_by_start[start])
        return f"no town is called {name!r}." + (f" The nearest names are {', '.join(close)}." if close else "")

    @functools.cached_property
    def _names_by_start(self) -> dict[str, set[str]]:
        found = defaultdict(set)
        for town in self._towns:
            found[town.name[:NEAREST_START].lower()].add(town.name)
        return found

    def _listed(self, table: Table, queries: list[Query], doubts: dict[Query, str]) -> list[str]:
        """A line for each row. Where they are many, the first few, and a file with all."""
        import pandas as pd

        rows = [row for row, query in enumerate(queries) if query in doubts]
        lines = [f"{table.row_name(row)}: {doubts[queries[row]]}" for row in rows[:MAX_DOUBTS]]
        if len(rows) <= MAX_DOUBTS:
            return lines
        records = [(table.lines[row], ", ".join(queries[row]), doubts[queries[row]]) for row in rows]
        digest = hashlib.sha256(ascii(records).encode()).hexdigest()[:6]  # so that each table has a file of its own
        path = make_folder(self.folder or tempfile.mkdtemp(prefix="gpucs-")) / f"doubtful-towns-{digest}.csv"
        if not path.exists():  # an earlier call's has the same rows, and may be open in a spreadsheet
            write_csv(path, pd.DataFrame(records, columns=["row", "given", "doubt"]))
        return [*lines, f"{len(rows):,} rows in all are in doubt, and {path} lists each."]
