"""How many random towns `--place` finds, given with their regions as people write them in each country."""

import random
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

import gpucs
from experiments.common import RESULTS, publish, table
from gpucs.location.model import gazetteer
from gpucs.location.model.distances import EARTH_RADIUS, on_sphere

COUNT = 300
TOO_FAR = 50  # km
CHINESE = re.compile("[\u4e00-\u9fff]+")
# GeoNames' code of each region, and the ways to write it. They are listed here so as to owe nothing to the product.
REGIONS = {
    "US": "AL Alabama; AK Alaska; AZ Arizona; AR Arkansas; CA California; CO Colorado; CT Connecticut; DE Delaware; "
    "DC District of Columbia; FL Florida; GA Georgia; HI Hawaii; ID Idaho; IL Illinois; IN Indiana; IA Iowa; "
    "KS Kansas; KY Kentucky; LA Louisiana; ME Maine; MD Maryland; MA Massachusetts; MI Michigan; MN Minnesota; "
    "MS Mississippi; MO Missouri; MT Montana; NE Nebraska; NV Nevada; NH New Hampshire; NJ New Jersey; NM New Mexico; "
    "NY New York; NC North Carolina; ND North Dakota; OH Ohio; OK Oklahoma; OR Oregon; PA Pennsylvania; "
    "RI Rhode Island; SC South Carolina; SD South Dakota; TN Tennessee; TX Texas; UT Utah; VT Vermont; VA Virginia; "
    "WA Washington; WV West Virginia; WI Wisconsin; WY Wyoming",
    "DE": "01 Baden-Württemberg/BW; 02 Bayern/BY; 03 Bremen/HB; 04 Hamburg/HH; 05 Hessen/HE; 06 Niedersachsen/NI; "
    "07 Nordrhein-Westfalen/NRW; 08 Rheinland-Pfalz/RP; 09 Saarland/SL; 10 Schleswig-Holstein/SH; 11 Brandenburg/BB; "
    "12 Mecklenburg-Vorpommern/MV; 13 Sachsen/SN; 14 Sachsen-Anhalt/ST; 15 Thüringen/TH; 16 Berlin/BE",
    "BR": "01 Acre/AC; 02 Alagoas/AL; 03 Amapá/AP; 04 Amazonas/AM; 05 Bahia/BA; 06 Ceará/CE; 07 Distrito Federal/DF; "
    "08 Espírito Santo/ES; 11 Mato Grosso do Sul/MS; 13 Maranhão/MA; 14 Mato Grosso/MT; 15 Minas Gerais/MG; "
    "16 Pará/PA; 17 Paraíba/PB; 18 Paraná/PR; 20 Piauí/PI; 21 Rio de Janeiro/RJ; 22 Rio Grande do Norte/RN; "
    "23 Rio Grande do Sul/RS; 24 Rondônia/RO; 25 Roraima/RR; 26 Santa Catarina/SC; 27 São Paulo/SP; 28 Sergipe/SE; "
    "29 Goiás/GO; 30 Pernambuco/PE; 31 Tocantins/TO",
    "IN": "01 Andaman & Nicobar Islands/AN; 02 Andhra Pradesh/AP; 03 Assam/AS; 05 Chandigarh/CH; 07 Delhi/DL; "
    "09 Gujarat/GJ; 10 Haryana/HR; 11 Himachal Pradesh/HP; 12 Jammu & Kashmir/JK; 13 Kerala/KL; 14 Lakshadweep/LD; "
    "16 Maharashtra/MH; 17 Manipur/MN; 18 Meghalaya/ML; 19 Karnataka/KA; 20 Nagaland/NL; 21 Odisha/OD; "
    "22 Puducherry/PY; 23 Punjab/PB; 24 Rajasthan/RJ; 25 Tamil Nadu/TN; 26 Tripura/TR; 28 West Bengal/WB; "
    "29 Sikkim/SK; 30 Arunachal Pradesh/AR; 31 Mizoram/MZ; 33 Goa/GA; 34 Bihar/BR; 35 Madhya Pradesh/MP; "
    "36 Uttar Pradesh/UP; 37 Chhattisgarh/CG; 38 Jharkhand/JH; 39 Uttarakhand/UK; 40 Telangana/TS; 41 Ladakh/LA; "
    "52 Dadra and Nagar Haveli and Daman and Diu/DH",
    "CN": "01 安徽/安徽省; 02 浙江/浙江省; 03 江西/江西省; 04 江苏/江苏省; 05 吉林/吉林省; 06 青海/青海省; "
    "07 福建/福建省; 08 黑龙江/黑龙江省; 09 河南/河南省; 10 河北/河北省; 11 湖南/湖南省; 12 湖北/湖北省; "
    "13 新疆/新疆维吾尔自治区; 14 西藏/西藏自治区; 15 甘肃/甘肃省; 16 广西/广西壮族自治区; 18 贵州/贵州省; "
    "19 辽宁/辽宁省; 20 内蒙古/内蒙古自治区; 21 宁夏/宁夏回族自治区; 22 北京/北京市; 23 上海/上海市; "
    "24 山西/山西省; 25 山东/山东省; 26 陕西/陕西省; 28 天津/天津市; 29 云南/云南省; 30 广东/广东省; "
    "31 海南/海南省; 32 四川/四川省; 33 重庆/重庆市",
}


def sample(everywhere: list[gazetteer.Town], country: str, count: int | None, seed: int) -> pd.DataFrame:
    """A Chinese town has its Chinese name, where GeoNames knows one."""
    draws = random.Random(seed)
    entries = (entry.split(" ", 1) for entry in REGIONS[country].split("; "))
    ways = {code: names.split("/") + [code] * code.isalpha() for code, names in entries}
    rows = []
    towns = [town for town in everywhere if town.country == country and town.region_code]
    for town in draws.sample(towns, count or len(towns)):
        own_names = list(filter(CHINESE.fullmatch, town.other_names)) if country == "CN" else []
        rows.append((draws.choice(own_names or [town.name]), draws.choice(ways[town.region_code]), town.lon, town.lat))
    return pd.DataFrame(rows, columns=["town", "region", "true_lon", "true_lat"])


def doubted_rows(messages: list[str]) -> list[int]:
    text = " ".join(messages)
    if file := re.search(r"(\S+\.csv) lists each", text):
        return pd.read_csv(file[1])["row"].tolist()
    return list(map(int, re.findall(r"row (\d+):", text)))


def measure(towns: pd.DataFrame, country: str | None) -> dict[str, Any]:
    """The rows that are refused are taken out, and the rest are given again."""
    left = towns
    while True:
        given = left[["town", "region"]].reset_index(drop=True).assign(id=[f"T{number}" for number in left.index])
        try:
            answer = gpucs.locate(given, 1, time_limit=0.1, place="town,region", country=country)
            break
        except gpucs.InputError as error:
            if not (refused := doubted_rows([str(error)])):
                raise
            left = left.drop(left.index[refused])
    found = on_sphere(answer.assignments[["lon", "lat"]].to_numpy())
    errors = EARTH_RADIUS["km"] * np.linalg.norm(found - on_sphere(left[["true_lon", "true_lat"]].to_numpy()), axis=1)
    is_doubted = np.isin(np.arange(len(left)), doubted_rows(answer.warnings))
    return {
        "towns": len(towns),
        "found": int((errors <= TOO_FAR).sum()),
        "of those, with a warning": int((is_doubted & (errors <= TOO_FAR)).sum()),
        "refused": len(towns) - len(left),
        "off, with a warning": int((is_doubted & (errors > TOO_FAR)).sum()),
        "silently off": int((~is_doubted & (errors > TOO_FAR)).sum()),
    }


def main(seed: int = 1) -> None:
    warnings.simplefilter("ignore", gpucs.Notice)
    everywhere = gazetteer.towns(gazetteer.SMALLEST)
    rows = [
        {"country": country, "--country": "given" if named else "not given"}
        | measure(sample(everywhere, country, count, seed), named)
        for country in REGIONS
        for count, named in ((COUNT, country), (COUNT, None), (None, country))
    ]
    method = (
        f"{COUNT} towns for each country, drawn evenly from GeoNames' list, so most are small; and then the whole "
        "list. Each has its region in one of two ways of writing it there, such as Bayern or BY. A town is found if it "
        f"is put within {TOO_FAR} km of its place. It is refused if its region has another of its name and of a like "
        "size. A town that the list lacks is not tried here: it is refused, unless it has a namesake in its region."
    )
    publish(RESULTS / "towns.md", "Towns by name", "towns", method, table(rows))


if __name__ == "__main__":
    main()
