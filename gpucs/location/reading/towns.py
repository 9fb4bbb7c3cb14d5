"""Places from the names of towns. A name is taken only where it has one plausible match."""

import difflib
import functools
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model import gazetteer
from gpucs.location.model.distances import EARTH_RADIUS, on_sphere
from gpucs.location.reading import names
from gpucs.location.reading.table import Table

DOMINANCE = 20  # a match with so many times the people of another makes that one implausible
OTHER_NAME_WEIGHT = 1 / 3  # on the people of a town whose own name is another
SAME_TOWN = 15  # km: matches that are nearer are a town and a part of it
REMOTE = 5  # times the usual distance from the middle of all places. A match beyond it is doubted,
NEAR = 3  # and any namesake within so many times is plausible, however small
MIN_SPREAD = 50  # km: of that usual distance
MAX_CHOICES = 6
MAX_FAULTS = 8  # that one message lists
MAX_LISTED = 60  # matches, in the notes. The output tables have all
ABBREVIATIONS = {"st": "saint", "ste": "sainte", "ft": "fort", "mt": "mount"}

Query = tuple[str, ...]  # a town's name, and those of its regions


class Towns(NamedTuple):
    """What the user has said."""

    columns: list[str]  # the town's, and then any of regions or countries
    country: str | None

    @classmethod
    def check(cls, place: Any, country: str | None) -> "Towns | None":
        if place is None and country is not None:
            raise InputError("--country narrows the search for towns. Name their column with --place.")
        columns = place.split(",") if isinstance(place, str) else list(place or ())
        return cls([str(name).strip() for name in columns], country) if columns else None


@dataclass(eq=False)
class Match:
    town: gazetteer.Town
    is_own_name: bool  # or else a translation or a former name
    regions: list[str] = field(default_factory=list)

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

    def is_in_region(self, text: str) -> bool:
        words = set(names.words(text))
        is_code = self.town.region_code.isalpha() and text.upper() == self.town.region_code
        return is_code or any(
            words and (words <= (own := set(names.words(each))) and len(own - words) < 3) for each in self.regions
        )

    def is_in_country(self, text: str) -> bool:
        return _country_codes().get(names.plain(text)) == self.town.country

    def __str__(self) -> str:
        return ", ".join([self.town.name, *self.regions[:1], self.town.country])


def _spelling(name: str) -> str:
    first, _, rest = name.replace("-", " ").partition(" ")
    return names.plain(ABBREVIATIONS.get(first.lower().rstrip("."), first) + rest)


@functools.cache
def _country_codes() -> dict[str, str]:
    return {names.plain(name): code for code, own in gazetteer.country_names().items() for name in own}


def _towns_of(country: str | None) -> list[gazetteer.Town]:
    codes = {_country_codes().get(names.plain(name)) for name in country.split(",")} if country else set()
    if None in codes:
        raise InputError(f"Unknown country {country!r}. Give its ISO code, such as US or DE.")
    return [town for town in gazetteer.towns(gazetteer.SMALLEST) if not codes or town.country in codes]


def _namesakes(wanted: set[str], towns: list[gazetteer.Town]) -> dict[str, list[Match]]:
    """By spelling, the largest first."""
    found = defaultdict(list)
    initials = {spelling[:1] for spelling in wanted}
    for town in towns:
        others = (name for name in town.other_names if not name[:1].isascii() or name[:1].lower() in initials)
        own = _spelling(town.name)
        for spelling in wanted & {own, *map(_spelling, others)}:
            found[spelling].append(Match(town, spelling == own))
    everyone = [match for matches in found.values() for match in matches]
    for match, regions in zip(everyone, gazetteer.region_names([match.town for match in everyone]), strict=True):
        match.regions = regions
    return {spelling: sorted(matches, key=lambda match: -match.weight) for spelling, matches in found.items()}


def _narrow(choices: dict[Query, list[Match]], position: int) -> set[Query]:
    """To the regions at this `position` of the queries. Returns those whose region is not understood."""
    texts = {query: query[position] for query in choices if len(query) > position and query[position]}
    readings = [
        {query: [match for match in choices[query] if test(match, text)] for query, text in texts.items()}
        for test in (Match.is_in_region, Match.is_in_country)
    ]
    fitting = max(readings, key=lambda reading: sum(map(bool, reading.values())))  # IN is Indiana, or else India
    states = gazetteer.us_states()
    known = {texts[query] for query in texts if fitting[query]} | {*states, *states.values()}
    # A region under a name of its own language is learnt from the towns that need no region.
    areas = defaultdict[str, Counter](Counter)
    for query, text in texts.items():
        if len(plausible := _plausible(choices[query])) == 1:
            areas[text][plausible[0].area] += 1
    not_understood = set()
    for query, text in texts.items():
        learnt = [area for area, count in areas[text].most_common(1) if count > (len(_plausible(choices[query])) == 1)]
        inside = [match for match in choices[query] if match.area in learnt]
        if text in known or names.plain(text) in _country_codes():
            choices[query] = fitting[query] or (inside if text not in states else [])
        elif inside:
            choices[query] = inside
        elif len(choices[query]) > 1:
            not_understood.add(query)
    return not_understood


def _plausible(matches: list[Match]) -> list[Match]:
    return matches[:1] + [
        match
        for match in matches[1:]
        if match.is_own_name or not matches[0].is_own_name or match.town.population > matches[0].town.population
        if DOMINANCE * match.weight > matches[0].weight and np.linalg.norm(match.point - matches[0].point) > SAME_TOWN
    ]


def _doubt_remote(choices: dict[Query, list[Match]], plausible: dict[Query, list[Match]]) -> list[Query]:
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
    return [query for query in remote if len(query) == 1 and plausible[query][0].town.country != usual_country]


def _fault(query: Query, plausible: list[Match], namesakes: list[Match], towns: list[gazetteer.Town]) -> str:
    listed = "; ".join(
        f"{match} ({match.town.population:,} people)" for match in (plausible or namesakes)[:MAX_CHOICES]
    )
    if plausible:
        return f"{query[0]!r} could be {listed}."
    if namesakes:
        return f"there is no {query[0]!r} in {', '.join(query[1:])}. There is {listed}."
    alike = {town.name for town in towns if town.name[:1].lower() == query[0][:1].lower()}
    close = difflib.get_close_matches(query[0].title(), sorted(alike))
    return f"no town is called {query[0]!r}." + f" The nearest names are {', '.join(close)}." * bool(close)


def find_towns(table: Table, asked: Towns, role: str) -> tuple[np.ndarray, list[str]]:
    """Each row's longitude and latitude, and the town that they are of."""
    first, *others = asked.columns
    columns = [table.named(first, "--place")]
    columns += [table.named(name, "--place") for name in others if role == "customers" or table.find(name) is not None]
    rows = zip(*map(table.cells, columns), strict=True)
    queries = [(*(part.strip() for part in name.split(",")), *regions) for name, *regions in rows]
    towns = _towns_of(asked.country)
    namesakes = _namesakes({_spelling(query[0]) for query in queries} - {""}, towns)
    choices = {query: namesakes.get(_spelling(query[0]), []) for query in queries}
    not_understood = set().union(*(_narrow(choices, position) for position in range(1, max(map(len, queries)))))
    plausible = {query: _plausible(matches) for query, matches in choices.items()}
    remote = _doubt_remote(choices, plausible)

    if faulty := [query for query, matches in plausible.items() if len(matches) != 1]:
        lines = [
            f"{table.row_name(queries.index(query))}: "
            + _fault(query, plausible[query], namesakes.get(_spelling(query[0]), []), towns)
            for query in faulty[:MAX_FAULTS]
        ]
        more = f"\nSo it is with {len(faulty) - MAX_FAULTS:,} more." * (len(faulty) > MAX_FAULTS)
        raise InputError(
            f"Some towns of {table.name} are not clear.\n" + "\n".join(lines) + more + "\nCorrect the names, give "
            f"--country, or add a column of regions, as in --place {first},State. Or give coordinates."
        )
    chosen = {query: matches[0] for query, matches in plausible.items()}
    for doubted, cause in (
        (remote, "it is far from the other towns"),
        (sorted(not_understood), "its region was not recognized"),
    ):
        for query in doubted[:1]:
            table.warnings.append(
                f"{', '.join(query)!r} ({table.name}, {table.row_name(queries.index(query))}) was taken as "
                f"{chosen[query]}, though {cause}. Check the column 'town' of the output, or give --country."
            )
    table.notes += [
        f"{', '.join(query)} is {match} ({match.town.lat:.3f}, {match.town.lon:.3f})."
        for query, match in list(chosen.items())[:MAX_LISTED]
    ]
    table.notes.append(f"The output tables have each match in their column 'town'. {gazetteer.CREDIT}.")
    places = np.array([(chosen[query].town.lon, chosen[query].town.lat) for query in queries])
    return places, [str(chosen[query]) for query in queries]
