"""The usual names of columns. Within each list, an earlier group outranks a later one."""

import re
import unicodedata

_TABLE = {
    "id": "id | customerid siteid locationid nodeid pointid storeid facilityid featureid code | name "
    "| customer site location store facility depot warehouse city town place node label customername sitename "
    "| index no nr number key objectid fid",
    "x": "geometryx | x xcoord xcoordinate coordx easting east utmx utmeasting",
    "y": "geometryy | y ycoord ycoordinate coordy northing north utmy utmnorthing",
    "lat": "geometrylatitude | lat latitude latitud latitudine breitengrad",
    "lon": "geometrylongitude | lon lng long longitude longitud longitudine langengrad",
    "demand": "demand demands demande demanda bedarf nachfrage "
    "| weight weights population pop volume quantity qty orders",
    "capacity": "capacity capacities cap",
    "cost": "cost costs travelcost | distance dist time traveltime duration minutes seconds km miles meters metres",
    "from": "customer customerid demandid client from fromid origin originid originname source",
    "to": "site siteid facility facilityid store depot warehouse center to toid destination destinationid",
}
USUAL = {role: [group.split() for group in groups.split("|")] for role, groups in _TABLE.items()}
_ALL = {name for groups in USUAL.values() for group in groups for name in group}
_TOTAL = re.compile(r"(grand|sub|overall)? ?(totals?|sum|summe|gesamt\w*|totaal|totale|totaux|somme|suma|итого|合计)\b")


def _folded(text: str) -> str:
    return "".join(mark for mark in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(mark))


def plain(name: str) -> str:
    """Without case, accents, punctuation or a unit in brackets: "Démand (t)" becomes "demand"."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*?[)\]]", "", _folded(name)))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_usual(name: str) -> bool:
    return plain(name) in _ALL


def says_total(text: str) -> bool:
    return bool(_TOTAL.match(_folded(text)))
