"""Numbers with decimal commas and thousands separators. Only a whole column can settle which."""

import re

from ommhp.errors import UsageError
from ommhp.inputs.rejections import quoted

_SPACERS = " '’\xa0\u202f"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d?\d?(?:[{thousands}{_SPACERS}]\d{{3}})+"
    return re.compile(rf"[-+]?(?:{whole})(?:[{decimal}]\d+)?(?:[eE][-+]?\d+)?", re.ASCII)


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_FROM_POINT = str.maketrans("", "", "," + _SPACERS)
_FROM_COMMA = str.maketrans(",", ".", "." + _SPACERS)


def is_local_number(text: str) -> bool:
    return bool(_POINT.fullmatch(text) or _COMMA.fullmatch(text))


def plain_numbers(texts: list[str], semicolons: bool) -> list[str]:
    """The same texts, with each number in the column's convention written plainly."""
    points = [bool(_POINT.fullmatch(text)) for text in texts]
    commas = [bool(_COMMA.fullmatch(text)) for text in texts]
    lead = sum(commas) - sum(points)
    if lead == 0 and not semicolons:
        for text, fits in zip(texts, points, strict=True):
            if fits and "," in text and _COMMA.fullmatch(text):
                raise UsageError(
                    f"nothing settles whether the comma in {quoted(text)} marks decimals or "
                    "thousands; save the column with a decimal point and no separators"
                )
    table, fitting = (_FROM_COMMA, commas) if lead >= 0 else (_FROM_POINT, points)
    return [text.translate(table) if ok else text for text, ok in zip(texts, fitting, strict=True)]
