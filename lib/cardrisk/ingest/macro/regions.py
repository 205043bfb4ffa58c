"""Which labels name regions, what the tradelines call them, and which is the nation."""

import logging
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError, some_of
from cardrisk.ingest.files.cells import plain
from cardrisk.ingest.macro.marks import without_notes
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL, normalised

log = logging.getLogger(__name__)

#: What a column of regions is called.
REGION_NAMES = (
    "region",
    "region_code",
    "region_name",
    "state",
    "state_code",
    "state_name",
    "state_abbr",
    "st",
    "geo",
    "geo_name",
    "geography",
    "area",
    "area_name",
    "province",
    "county",
    "msa",
    "location",
)
_UNITED_STATES = {"us", "usa", "unitedstates", "unitedstatesofamerica"}
_NATIONAL_LABELS = _UNITED_STATES | {"national", "nation", "nationwide", "total", "all"}
_STATES = (
    "AK Alaska,AL Alabama,AR Arkansas,AZ Arizona,CA California,CO Colorado,CT Connecticut,"
    "DC District of Columbia,DE Delaware,FL Florida,GA Georgia,HI Hawaii,IA Iowa,ID Idaho,IL Illinois,"
    "IN Indiana,KS Kansas,KY Kentucky,LA Louisiana,MA Massachusetts,MD Maryland,ME Maine,MI Michigan,"
    "MN Minnesota,MO Missouri,MS Mississippi,MT Montana,NC North Carolina,ND North Dakota,NE Nebraska,"
    "NH New Hampshire,NJ New Jersey,NM New Mexico,NV Nevada,NY New York,OH Ohio,OK Oklahoma,OR Oregon,"
    "PA Pennsylvania,PR Puerto Rico,RI Rhode Island,SC South Carolina,SD South Dakota,TN Tennessee,TX Texas,"
    "UT Utah,VA Virginia,VT Vermont,WA Washington,WI Wisconsin,WV West Virginia,WY Wyoming"
)
_CODES = {entry[:2] for entry in _STATES.split(",")}
_STATE_LABELS = {plain(label) for entry in _STATES.split(",") for label in (entry[:2], entry[3:])}
_COUNTRIES = (
    "AE ARE United Arab Emirates,AR ARG Argentina,AT AUT Austria,AU AUS Australia,BE BEL Belgium,BG BGR Bulgaria,"
    "BR BRA Brazil,CA CAN Canada,CH CHE Switzerland,CL CHL Chile,CN CHN China,CO COL Colombia,CR CRI Costa Rica,"
    "CY CYP Cyprus,CZ CZE Czechia,DE DEU Germany,DK DNK Denmark,EE EST Estonia,EG EGY Egypt,ES ESP Spain,"
    "FI FIN Finland,FR FRA France,GB GBR United Kingdom,GR GRC Greece,HK HKG Hong Kong,HR HRV Croatia,"
    "HU HUN Hungary,ID IDN Indonesia,IE IRL Ireland,IL ISR Israel,IN IND India,IS ISL Iceland,IT ITA Italy,"
    "JP JPN Japan,KE KEN Kenya,KR KOR Korea,LT LTU Lithuania,LU LUX Luxembourg,LV LVA Latvia,MT MLT Malta,"
    "MX MEX Mexico,MY MYS Malaysia,NG NGA Nigeria,NL NLD Netherlands,NO NOR Norway,NZ NZL New Zealand,PE PER Peru,"
    "PH PHL Philippines,PK PAK Pakistan,PL POL Poland,PT PRT Portugal,RO ROU Romania,RS SRB Serbia,RU RUS Russia,"
    "SE SWE Sweden,SG SGP Singapore,SI SVN Slovenia,SK SVK Slovakia,TH THA Thailand,TR TUR Turkey,TW TWN Taiwan,"
    "UA UKR Ukraine,UK GBR Great Britain,VN VNM Vietnam,ZA ZAF South Africa,EL GRC Greece,KR KOR South Korea,"
    "CZ CZE Czech Republic,TR TUR Türkiye,EA EMU Euro area,EU EUU European Union,OECD WLD World"
)
_COUNTRY_LABELS = {plain(label) for entry in _COUNTRIES.split(",") for label in entry.split(" ", 2)}
_OTHER_COUNTRIES = (
    "Afghanistan,Albania,Algeria,Angola,Armenia,Azerbaijan,Bahamas,Bahrain,Bangladesh,Barbados,Belarus,Belize,"
    "Benin,Bolivia,Bosnia and Herzegovina,Botswana,Cambodia,Cameroon,Dominican Republic,Ecuador,El Salvador,"
    "Ethiopia,Fiji,Ghana,Guatemala,Honduras,Iran,Iraq,Jamaica,Jordan,Kazakhstan,Kuwait,Lebanon,Mauritius,Moldova,"
    "Mongolia,Montenegro,Morocco,Mozambique,Namibia,Nepal,Nicaragua,North Macedonia,Oman,Panama,Paraguay,Qatar,"
    "Russian Federation,Rwanda,Saudi Arabia,Senegal,Slovak Republic,Sri Lanka,Tanzania,Trinidad and Tobago,"
    "Tunisia,Uganda,Uruguay,Uzbekistan,Venezuela,Zambia,Zimbabwe"
)
_COUNTRY_LABELS |= set(map(plain, _OTHER_COUNTRIES.split(",")))
# FRED's names for a state's unemployment, house prices, income and activity; a suffix marks a vintage or unit.
_FRED = re.compile(rf"({'|'.join(sorted(_CODES))}|US)((?:URN?|STHPI|PCPI|OTOT|PHCI)(?:_\w+)?)")
_FRED_NATIONAL = {"UNRATE": "USUR", "UNRATENSA": "USURN"}


def _fred(label: str) -> re.Match[str] | None:
    code = label.strip().upper()
    return _FRED.fullmatch(_FRED_NATIONAL.get(code, code))


def is_national(label: str, settings: SeriesSettings) -> bool:
    return plain(label) in ({plain(settings.national)} if settings.national else _NATIONAL_LABELS)


def is_region(label: str, settings: SeriesSettings) -> bool:
    """Whether a column's name is known to be a region's."""
    known = _STATE_LABELS | {plain(own) for own in settings.regions}
    return plain(label) in known or is_national(label, settings) or _fred(label) is not None


def are_regions(labels: Sequence[str], settings: SeriesSettings) -> bool:
    """Whether these columns hold one series for several regions, and not several series."""
    kinds = {code[2] for code in map(_fred, labels) if code}
    known = all(is_region(without_notes(label), settings) for label in labels)
    return (len(kinds) <= 1 and known) or (len(set(labels)) > 1 and are_countries(labels, share=0.8))


def are_countries(labels: Collection[str], share: float = 0.5) -> bool:
    """Whether this share, or five, are known countries. Codes that are a state's too, such as CA, do not count."""
    names = {plain(without_notes(label)) for label in labels} - {""}
    others = names - _NATIONAL_LABELS - (_STATE_LABELS & _COUNTRY_LABELS)
    foreign = others & _COUNTRY_LABELS
    is_iso = "usa" in names and all(len(name) == 3 and name.isalpha() for name in others)
    return bool(others) and (is_iso or len(foreign) >= min(5, share * len(others)))


def check_nation(rows: pd.DataFrame, settings: SeriesSettings, source: str, key: str) -> None:
    """The United States is the nation only among its own regions. `rows` has each label and its heading."""
    labels = sorted(set(rows["label"]) - {""})
    nation = [label for label in labels if region_of(label, settings) == NATIONAL]
    others = [label for label in labels if label not in nation]
    if settings.national or not nation or not others:
        return
    headings = plain(" ".join(set(rows["label_heading"])))
    sure = "countr" in headings or are_countries(labels)
    is_american = any(plain(without_notes(label)) in _UNITED_STATES for label in nation)
    if sure and is_american:
        raise DataError(
            f"{source} has several countries: {some_of(labels, 10)}. Set {key}.national to the book's."
        )
    could_be = (len(others) > 1 or "geo" in headings) and {
        plain(label) for label in others
    } <= _COUNTRY_LABELS
    if sure or (is_american and could_be and "state" not in headings):
        log.warning(
            "%s: '%s' is taken as the nation, but %s may be countries. Set %s.national to the country that your "
            "accounts are in.",
            source,
            nation[0],
            some_of(others),
            key,
        )


def region_of(label: str, settings: SeriesSettings) -> str:
    """The tradelines' name for a region in a file."""
    label = normalised(label)
    renamed = {normalised(own).casefold(): theirs.strip() for own, theirs in settings.regions.items()}
    if label.casefold() not in renamed and not is_national(label, settings):
        label = bare if is_region(bare := without_notes(label), settings) else label
    if label.casefold() not in renamed and (code := _fred(label)):
        if code[1] == "US":
            return NATIONAL
        label = code[1]
    region = renamed.get(label.casefold(), label)
    return NATIONAL if is_national(label, settings) or is_national(region, settings) else region


def follow_nation(series: pd.DataFrame, logged: bool, key: str, held: Collection[str] = ()) -> pd.DataFrame:
    """With each region that ends before the nation, but for those `held`, carried on by the nation's change."""
    if NATIONAL not in series:
        return series
    series, nation = series.copy(), series[NATIONAL]
    regions_by_months: dict[str, list[str]] = {}
    for region in series.columns.difference([NATIONAL, *held]):
        last = series[region].last_valid_index()
        if last is None or np.isnan(nation[last]) or (later := nation.loc[last + 1 :].dropna()).empty:
            continue
        carried = series.loc[last, region] + later - nation[last]
        # A series that has always been above zero, as unemployment is, must not be carried below it.
        if logged or (carried.min() <= 0 < min(series[region].min(), nation.min())):
            carried = series.loc[last, region] * later / nation[last]
        series.loc[later.index, region] = carried
        regions_by_months.setdefault(months.spans(later.index), []).append(region)
    for spans, regions in regions_by_months.items():
        log.warning(
            "%s has the nation but not %s for %s, so each of those regions is extended by the change in the "
            "national series. Add their values once they are published.",
            key,
            some_of(regions, 60),
            spans,
        )
    return series
