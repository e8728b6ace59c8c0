"""Gene symbols that spreadsheets turn into dates, and the names that those genes were given for it."""

import re
from datetime import date, timedelta

_MONTHS = {
    **{"feb": 2, "mar": 3, "march": 3, "mars": 3, "mrz": 3, "mär": 3, "mrt": 3, "apr": 4},
    **{"sep": 9, "sept": 9, "september": 9, "set": 9, "oct": 10, "okt": 10, "nov": 11, "dec": 12, "dez": 12},
}
_STEMS = {2: ["feb"], 3: ["march", "marc"], 4: ["apr"], 9: ["sept"], 10: ["oct"], 11: ["nov"], 12: ["dec"]}
_RENAMED_STEMS = {"march": "marchf", "marc": "mtarc", "sept": "septin"}
_RENAMED = {
    **{"sep15": "selenof", "sept15": "selenof", "dec1": "delec1", "oct1": "pou2f1", "oct2": "pou2f2"},
    **{"oct3": "pou5f1", "oct4": "pou5f1", "oct6": "pou3f1", "oct7": "pou3f2", "oct11": "pou2f3"},
}
_MONTH = "|".join(_MONTHS)
_TIME = r"(?:[ t]00:00(?::00)?)?"
# Spreadsheets count days from here. The serial numbers taken are those of the years 2000 to 2049.
_DAY_ZERO, _SERIALS = date(1899, 12, 30), range(36_526, 54_789)


def current_symbol(folded: str) -> str:
    """The present name of a lower-case symbol: sept2 gives septin2. Most are their own."""
    if (parts := re.fullmatch(r"(march|marc|sept)(\d\d?)", folded)) and folded not in _RENAMED:
        return _RENAMED_STEMS[parts[1]] + parts[2]
    return _RENAMED.get(folded, folded)


def symbols_behind(folded: str) -> set[str]:
    """The present lower-case symbols that a spreadsheet could have turned into this text."""
    return {
        current_symbol(f"{stem}{number}")
        for month, number in _readings(folded)
        for stem in _STEMS.get(month, [])
        if 1 <= number <= 15
    }


def undated(text: str) -> str:
    """The gene that a spreadsheet made this date of, in capitals, or else the text. 1-Mar is MARCHF1."""
    symbols = symbols_behind(text.casefold()) if re.search(r"\d", text) and re.search("[-/. ]", text) else ()
    is_date = text[:1].isdigit() or re.fullmatch(r"[A-Z][a-z]{2}-\d\d", text)
    return min(symbols).upper() if symbols and is_date else text


def _readings(text: str) -> list[tuple[int, int]]:
    """Each (month, number) that a date may have been typed as."""
    if found := re.fullmatch(rf"(\d\d?)[-. /]+({_MONTH})\.?(?:[-. /]+\d{{2,4}})?", text):
        return [(_MONTHS[found[2]], int(found[1]))]
    if found := re.fullmatch(rf"({_MONTH})[-. /]+(\d\d?)", text):
        return [(_MONTHS[found[1]], int(found[2]))]
    if found := re.fullmatch(rf"(20\d\d)[-/.](\d\d?)[-/.](\d\d?){_TIME}", text):
        return _from_day(*map(int, found.groups()))
    if found := re.fullmatch(rf"(\d\d?)[-/.](\d\d?)[-/.](?:20)?(\d\d){_TIME}", text):
        first, second, year = map(int, found.groups())
        return _from_day(2000 + year, first, second) + _from_day(2000 + year, second, first)
    if re.fullmatch(r"\d{5}", text) and int(text) in _SERIALS:
        day = _DAY_ZERO + timedelta(int(text))
        return _from_day(day.year, day.month, day.day)
    return []


def _from_day(year: int, month: int, day: int) -> list[tuple[int, int]]:
    # SEPT2 becomes 2 September of the present year, or in some countries 1 September 2002.
    return [(month, day), (month, year - 2000)] if day == 1 else [(month, day)]
