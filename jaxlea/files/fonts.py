"""Installed fonts for the characters that Matplotlib's own font lacks, such as Chinese, Japanese and Korean."""

import atexit
import functools
import shutil
import tempfile
from collections.abc import Set
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def find_missing_glyphs(figure: Figure) -> None:
    """Give each text of `figure` the further font families that it needs, as far as this machine has them."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            usual = _characters_of(font_manager.findfont(text.get_fontproperties()))
            missing = frozenset(map(ord, text.get_text().replace("\n", ""))) - usual
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *_families_with(missing)])))


@functools.lru_cache(maxsize=1024)
def _families_with(missing: frozenset[int]) -> list[str]:
    families = []
    while missing and (fonts := _installed()):
        path = max(fonts, key=lambda path: len(missing & _characters_of(path)))
        if not missing & _characters_of(path):
            break
        families.append(_family_of(_as_truetype(path, missing & _characters_of(path))))
        missing -= _characters_of(path)
    return families


@functools.cache
def _installed() -> list[str]:
    """Plain sans-serif faces first. Matplotlib's own list is not asked: it misses fonts installed after it was made."""
    fonts = {}
    for path in font_manager.findSystemFonts():
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable and "lastresort" not in font.family_name.lower().replace(" ", ""):  # it draws boxes
            fonts[path] = font.style_name not in ("Regular", "Book"), "Serif" in font.family_name, path
    return sorted(fonts, key=fonts.__getitem__)


@functools.cache
def _characters_of(path: str) -> Set[int]:
    return frozenset(FT2Font(path).get_charmap())


def _as_truetype(path: str, characters: Set[int]) -> str:
    """Matplotlib would embed PostScript outlines, such as Noto CJK's, as if they were TrueType: a faulty PDF."""
    from fontTools.fontBuilder import FontBuilder
    from fontTools.pens.cu2quPen import Cu2QuPen
    from fontTools.pens.ttGlyphPen import TTGlyphPen

    font, outlines, names = _opened(path)
    if "glyf" in font:
        return path
    names = {character: names[character] for character in sorted(characters)}
    glyphs = {}
    for name in dict.fromkeys([".notdef", *names.values()]):
        pen = TTGlyphPen(None)
        outlines[name].draw(Cu2QuPen(pen, max_err=1, reverse_direction=True))
        glyphs[name] = pen.glyph()
    builder = FontBuilder(font["head"].unitsPerEm)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(names)
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics({name: font["hmtx"][name] for name in glyphs})
    builder.setupHorizontalHeader(ascent=font["hhea"].ascent, descent=font["hhea"].descent)
    family = f"{FT2Font(path).postscript_name}-{hash(tuple(names)) % 2**48:x}"
    builder.setupNameTable({"familyName": family, "styleName": "Regular", "psName": family})
    builder.setupOS2(usWeightClass=400)
    builder.setupPost()
    builder.save(converted := str(_scratch() / f"{family}.ttf"))
    return converted


@functools.cache
def _opened(path: str) -> tuple[Any, Any, dict[int, str]]:
    from fontTools.ttLib import TTFont

    font = TTFont(path, fontNumber=0)
    return (font, None, {}) if "glyf" in font else (font, font.getGlyphSet(), font.getBestCmap())


@functools.cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="jaxlea-fonts-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@functools.cache
def _family_of(path: str) -> str:
    font_manager.fontManager.addfont(path)
    return FT2Font(path).family_name
