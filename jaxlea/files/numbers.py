"""Numbers as people write them: under either decimal mark, and with thousands marks."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

MARKS = {"point": (".", ","), "comma": (",", ".")}  # of decimals, and of thousands
_ENOUGH_VOTES = 1000
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?")
_NUMBER = {
    name: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(?:[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*|"
        rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}(?=[{mark}])|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for name, (mark, group) in MARKS.items()
}


def read_number(text: str, decimal: str) -> float | None:
    """`decimal` is "point" or "comma". None where the text is no number under that mark."""
    if decimal == "point" and _PLAIN.fullmatch(text):
        return float(text)
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'").split())
    if not _NUMBER[decimal].fullmatch(text):
        return None
    mark, group = MARKS[decimal]
    return float(re.sub(f"[{group}' ]", "", text).replace(mark, "."))


def evident_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark that most of the telling numbers use: '1,5' tells, and '1,500' does not."""
    fitting = ([decimal for decimal in MARKS if read_number(text, decimal) is not None] for text in texts)
    votes = Counter(itertools.islice((each[0] for each in fitting if len(each) == 1), _ENOUGH_VOTES))
    return max(MARKS, key=votes.__getitem__) if votes else None
