"""The code page of a file that is not Unicode, from the few words that it may have."""

import math
import re

from charset_normalizer import from_bytes

# What Windows saves as "ANSI". Left to choose among all code pages, the detector picks exotic ones for short files.
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254"]
# The detector cannot tell these apart in a few words. Each keeps its everyday characters in a block of their own:
# here are the bytes of that block, and about how many characters it has.
_EAST_ASIAN = {
    "gb18030": (rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]", 3800),
    "cp932": (rb"[\x81-\x98].", 3300),
    "cp949": (rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]", 8000),
    "cp950": (rb"[\xa1-\xc6].", 5400),
}
# Korean's block lies inside that of Chinese. It shows in its few frequent syllables, and the others count as rarer.
_FREQUENT_HANGUL = (
    "이다는의에을하고가지한로기서사은도를대자리시수인일어정으나아적부해전구그과제주있상원국들것보소장성여라만스게요"
    "위동화공연계경관신비우내문조용학유방중무개실분생세회간발마모치미선년월량력양광풍격단날짜평균최값합산측역금통입출"
)
_RARITY = 100  # how much less likely a character is outside that block
_CLEAR_ODDS = 10
_GBK_ODDS = 8  # it has many more users than the others that its bytes also fit
# Words of accents alone, with rare signs inside, or in two alphabets, were read in the wrong script.
_GARBLED = re.compile(
    r"[\xa1-\u024f]{5}|\b[\xc0-\u024f]{3,}\b|[\u0192\u201a\u2020\u2021\u2030\u2039]\S?[^\0-\x7f]|"
    r"[A-Za-z][\u0370-\u04ff]{1,2}[a-z]"
)


def likely_code_pages(data: bytes) -> list[str]:
    """One where it is clear, and otherwise several or none."""
    # Lines of plain ASCII say nothing about the code page, and would drown the few that do.
    telling = b"\n".join(dict.fromkeys(line for line in data.splitlines() if not line.isascii()))
    return _east_asian_encodings(telling) or _alphabetic_encodings(telling)


def _east_asian_encodings(data: bytes) -> list[str]:
    """Those under which `data` is mostly everyday characters, without the ones that are clearly less likely."""
    surprise, has_words = {}, False
    for encoding, (block, size) in _EAST_ASIAN.items():
        text = _decoded(data, encoding)[:10_000]
        wide = [each for each in text if not each.isascii()]
        everyday = [bool(re.fullmatch(block, each.encode(encoding))) for each in wide]
        is_word = bool(re.search(r"[^\0-\x7f]{2}", text))
        # An accent or a sign and the letter after it also make one such character, but seldom two in a row.
        is_alone = bool(re.search(rb"(?<![A-Za-z\x80-\xff])[\xb0-\xd7][\xa1-\xfe](?![\x80-\xff])", data))
        if everyday and sum(everyday) >= 0.75 * len(everyday) and (is_word or is_alone):
            surprise[encoding] = sum(
                math.log(200 if each in _FREQUENT_HANGUL else size if is_everyday else size * _RARITY)
                for each, is_everyday in zip(wide, everyday, strict=True)
            )
            surprise[encoding] -= math.log(_GBK_ODDS) * (encoding == "gb18030")
            has_words |= is_word
    likely = [each for each in surprise if surprise[each] < min(surprise.values()) + math.log(_CLEAR_ODDS)]
    return likely + [_WESTERN] * (bool(likely) and not has_words)


def _alphabetic_encodings(data: bytes) -> list[str]:
    plausible = [name for match in from_bytes(data, cp_isolation=_CODE_PAGES) for name in match.could_be_from_charset]
    texts = {name: _decoded(data, name) for name in [*plausible[: _WESTERN not in plausible], _WESTERN]}
    return [name for name, text in texts.items() if text and not _GARBLED.search(text)][:1]


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return ""
