"""Which labels name regions, and what the tradelines call them."""

import re
from collections.abc import Sequence

from cardrisk.ingest.files.cells import plain
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL, normalised

_NATIONAL_LABELS = {"us", "usa", "unitedstates", "national", "nation", "nationwide", "total", "all"}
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
    return len(kinds) <= 1 and all(is_region(label, settings) for label in labels)


def region_of(label: str, settings: SeriesSettings) -> str:
    """The tradelines' name for a region in a file."""
    label = normalised(label)
    renamed = {normalised(own).casefold(): theirs.strip() for own, theirs in settings.regions.items()}
    if label.casefold() not in renamed and (code := _fred(label)):
        if code[1] == "US":
            return NATIONAL
        label = code[1]
    region = renamed.get(label.casefold(), label)
    return NATIONAL if is_national(label, settings) or is_national(region, settings) else region
