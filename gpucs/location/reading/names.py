"""What the names of columns, rows and sheets say."""

import re
import unicodedata

from gpucs.location.model.spelling import folded

MAX_NAME = 500  # characters. The rest of a longer text says nothing, and would take long to search
_LOOK_ALIKES = str.maketrans("‐‑‒–—−‘’´`“”", "------''''\"\"", "\u00ad\u200b\u200e\u200f\u2060\ufeff")


def appearance(text: str) -> str:
    """It is the same for texts that differ only in their Unicode form, or in their kinds of space, dash or quote."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES)).split())


def _folded(text: str) -> str:
    return folded(text[:MAX_NAME])


def _set(text: str) -> set[str]:
    return set(map(_folded, text.split()))


# The usual names of columns. Within each list, an earlier group outranks a later one.
_TABLE = {
    "id": "id | customerid siteid locationid nodeid pointid storeid facilityid featureid code código codice kod код "
    "| name nombre nom nome naam nazwa название 名称 "
    "| customer site location store facility depot warehouse city town place node label customername sitename "
    "kunde cliente klant stadt ville ciudad cidade città город 城市 | index no nr number key objectid fid",
    "x": "geometryx | x xcoord xcoordinate coordx easting east utmx utmeasting",
    "y": "geometryy | y ycoord ycoordinate coordy northing north utmy utmnorthing",
    "lat": "geometrylatitude | lat latitude latitud latitudine breitengrad breedtegraad enlem широта 纬度 緯度 위도",
    "lon": "geometrylongitude | lon lng long longitude longitud longitudine längengrad laengengrad lengtegraad boylam "
    "долгота 经度 經度 経度 경도",
    "demand": "demand demands demande demanda domanda bedarf nachfrage vraag popyt zapotrzebowanie talep permintaan "
    "efterfrågan спрос 需求 需求量 需要 需要量 수요 수요량 "
    "| weight weights population pop volume quantity qty orders "
    "| patients inhabitants residents gewicht menge einwohner bevölkerung poids quantité habitants peso cantidad "
    "volumen población habitantes pedidos quantidade população quantità popolazione abitanti inwoners nüfus "
    "население количество 人口 数量 인구",
    "capacity": "capacity capacities cap",
    "cost": "cost costs travelcost | distance dist time traveltime duration minutes seconds km miles meters metres "
    "| freight rate price fare mileage hours mins kilometers kilometres "
    "| distancia distanza entfernung distanz afstand kosten coût costo coste custo расстояние 距离 距離 거리",
    "from": "customer customerid demandid client from fromid origin originid originname source",
    "to": "site siteid facility facilityid store depot warehouse center to toid destination destinationid",
}
USUAL = {role: [list(map(_folded, group.split())) for group in groups.split("|")] for role, groups in _TABLE.items()}
_ALL = {name for groups in USUAL.values() for group in groups for name in group}
_TOTAL = re.compile(r"(grand|sub|overall)? ?(totals?|sum|summe|gesamt\w*|totaal|totale|totaux|somme|suma|итого|合计)\b")
TOTAL_HINT = re.compile("tota|sum|gesamt|somme|итого|合计")  # finds, in lower case, all that the above does

DEMAND_WORDS = {word for group in USUAL["demand"] for word in group}
AMOUNT_WORDS = DEMAND_WORDS | _set(  # which make a column the first to advise as the demand
    "sale revenue household shipment delivery trip visit customer load return call people pallet ton tonne unit"
)
# They qualify an amount, and leave it the same kind of thing.
QUALIFIERS = _set(
    "annual yearly year monthly month weekly week daily day total avg average mean max expected forecast est estimated "
    "customer store site plant of per in units unit tons tonnes t kg lb lbs pallets cases number no num count sum "
    "n nb tot anzahl de anual annuelle mensual"
)
ID_WORDS = _set("id no nr num number code key index idx ref fid objectid rank serial sno seq row")
POSTCODE_WORDS = _set("zip zipcode postcode postal postalcode plz pincode fips geoid zcta insee cep postleitzahl")
PLANT_WORDS = _set("plant factory supplier supply mill werk usine planta fábrica")
SITE_WORDS = PLANT_WORDS | _set("site facility depot warehouse dc hub center centre candidate wh rdc lager")
SHOP_WORDS = _set("store shop branch outlet")  # sites for their shoppers, and customers of a depot
CUSTOMER_WORDS = _set(
    "customer client demand market retailer region zone tract lsoa zip postcode patient kunde cliente klant"
)
OTHER_THINGS = _set("product order sku item period year month invoice shipment line category")  # which have ids too
COST_WORDS = _set("cost distance time matrix travel lane freight rate od km mile minute duration")
# Numbers under these names are no demand.
NOT_DEMAND = COST_WORDS | _set(
    "price rent fee capex opex tariff capacity supply elevation altitude height phone date period hour age "
    "kosten preis miete prix coût precio costo custo jahr année año"
)
MONEY_WORDS = _set("cost price freight toll fee tariff charge kosten preis coût prix costo coste custo precio")
OPENING_WORDS = _set("fixed opening setup rent lease capex opex investment fixkosten miete loyer")
HANDLING_WORDS = _set("unit handling variable production throughput pallet ton tonne kg")
SCENARIO_WORDS = _set("year yr fy period scenario case version variant jahr szenario année año ano cenário 年份")
CASE_WORDS = _set(  # in the names of scenarios
    "base baseline low mid medium high best worst optimistic pessimistic downside upside actual forecast budget"
)
OPEN_WORDS = _set("open opened existing exists current today required status")
YES = {"1", "1.0", "x", "y", "yes", "true", "t", "ja", "j", "oui", "si", "sí", "sim", "wahr", "✓", "✔"}
YES |= {"open", "existing", "current", "active", "required", "today"}
NO = {"", "0", "0.0", "-", "n", "no", "false", "f", "nein", "non", "não", "falsch", "na", "n/a"}
NO |= {"closed", "candidate", "new", "potential", "proposed", "planned", "optional", "inactive"}
FROM_WORDS = _set("from origin orig source")
TO_WORDS = _set("to destination dest target")
UNIT_WORDS = _set(
    "deg degree degrees decimal dd grad n e s w km m mi mile miles meters metres min mins minutes h hr hrs hours sec t "
    "kg lb lbs ton tons tonnes unit units pcs pieces pallets cases people persons stück per a yr year month week wk "
    "day usd eur gbp k text"
)


def plain(name: str) -> str:
    """Without case, accents, punctuation or a unit in brackets: "Démand (t)" becomes "demand"."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*?[)\]]", "", _folded(name)))


def loose(name: str) -> str:
    """Without case, accents or spaces, but with all that may tell two columns apart."""
    return re.sub(r"[\s_]+|(?<=\D)-(?=\D)", "", _folded(name))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:MAX_NAME])))


def is_usual(name: str) -> bool:
    return plain(name) in _ALL


def says_total(text: str) -> bool:
    return bool(_TOTAL.match(_folded(text)))


def is_surely_total(text: str) -> bool:
    """Not "Somme" or "Total Wine", which may be customers."""
    return bool(_TOTAL.fullmatch(_folded(text).strip(" :*"))) and plain(text) not in ("somme", "suma")


def stems(name: str) -> set[str]:
    """Its words, and their singulars."""
    return {form for word in words(name) for form in (word, word.removesuffix("s"), re.sub("ies$", "y", word))}


def unqualified(name: str) -> set[str]:
    return set(words(re.sub(r"[(\[].*?[)\]]", "", name[:MAX_NAME]))) - QUALIFIERS


def is_blank(name: str) -> bool:
    """As pandas and R leave, and then fill in, the name of an index."""
    return bool(re.fullmatch(r"|Unnamed: \d+|\.\.\.\d+|X\.\d+", name))


def is_like_id(name: str) -> bool:
    """ "No.", "Store #", "demand_id" and "ZIP5" are. "Site No 1" and "Number of orders" are not."""
    parts = words(name)
    if name.endswith("#") or (len(parts) == 1 and parts[0] in POSTCODE_WORDS):
        return True
    if not parts or re.search(r"\d", name):
        return False
    return (
        parts[-1] in ID_WORDS | POSTCODE_WORDS or parts[-1].endswith(("nr", "nummer")) or plain(name) in USUAL["id"][1]
    )


def is_coordinate(name: str) -> bool:
    is_direction = plain(name) in ("north", "east")  # which may as well be a place
    return not is_direction and any(plain(name) in USUAL[axis][1] for axis in ("x", "y", "lat", "lon"))


def site_score(name: str) -> int:
    """From -2, for a name of customers, to 2, for one of sites."""
    parts = stems(name)
    return 2 * bool(parts & SITE_WORDS) - 2 * bool(parts & CUSTOMER_WORDS) or int(bool(parts & SHOP_WORDS))


def plant_score(name: str) -> int:
    """From -2, for a name of the sites that plants ship to, to 2, for one of plants."""
    parts = stems(name)
    return 2 * bool(parts & (PLANT_WORDS | FROM_WORDS)) - 2 * bool(parts & (SITE_WORDS - PLANT_WORDS | TO_WORDS))


def role_of(title: str) -> str | None:
    """What a sheet's title says that it holds."""
    if stems(title) & COST_WORDS:
        return "costs"
    core = unqualified(title)
    if core <= AMOUNT_WORDS | {"sales", "shipments", "order", "lines"} and core - {"customers"}:
        return "demand"
    return {-2: "customers", 2: "sites"}.get(site_score(title))


def kind_of_cost(name: str, role: str) -> str | None:
    """Of a column in a table of that role. Among customers, a cost may be their own, so it must say its kind."""
    parts = stems(name)
    is_code = is_like_id(name) or not {"center", "centre", "zone", "class", "group"}.isdisjoint(words(name)[-1:])
    is_money = bool(parts & MONEY_WORDS) and not is_code
    per_unit = "plant cost" if role == "plants" else "unit cost"
    if parts & HANDLING_WORDS and (is_money or unqualified(name) == {"handling"}):
        return per_unit
    if parts & OPENING_WORDS and (is_money or unqualified(name) <= OPENING_WORDS - {"opening"}):
        return "opening cost"
    return {"sites": "opening cost", "plants": per_unit}.get(role) if is_money else None


def is_heading(name: str) -> bool:
    """Whether it names a column of ids, and is no id itself."""
    kinds = (
        SITE_WORDS | SHOP_WORDS | CUSTOMER_WORDS | FROM_WORDS | TO_WORDS | _set("name city town place node location")
    )
    is_kind = not re.search(r"\d", name) and all(stems(word) & kinds for word in words(name))
    return is_blank(name) or is_like_id(name) or is_kind


def is_unit(text: str) -> bool:
    """ "km", "t/yr", "(°N)", "%" and "-" are."""
    return bool(re.fullmatch(r"[(\[].*[)\]]", text)) or (not re.search(r"\b\d", text) and {*words(text)} <= UNIT_WORDS)


def are_alike(first: str, second: str) -> bool:
    """As "S1" and "S2" are, or "Site A" and "Site B"."""
    first, second = (re.sub(r"\d+|(?<=[ _-])[A-Z]$", "0", name) for name in (first, second))
    return first == second and "0" in first
