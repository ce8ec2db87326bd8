"""Finding fonts for names in any script."""

import atexit
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from fontTools import subset
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

MAIN_FAMILY = "DejaVu Sans"  # it comes with matplotlib, so figures look the same on every machine
_USUAL_LETTERS = "".join(map(chr, range(32, 127))) + "λθ−–×±"


def families_to_draw(text: str) -> list[str]:
    """For the usual letters, and for those of the text."""
    return [_small_family(), *([] if set(text) <= set(_USUAL_LETTERS) else families_for(text)[0])]


@cache
def _small_family() -> str:
    """The main font cut down to the usual letters. Cutting the whole one for each PDF is slow."""
    options = subset.Options(layout_features=[], legacy_kern=True, glyph_names=True, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    cutter, family = subset.Subsetter(options), f"{MAIN_FAMILY} (usual letters)"
    cutter.populate(text=_USUAL_LETTERS)
    descriptor, path = tempfile.mkstemp(".ttf", "testbed-")
    atexit.register(Path(path).unlink, missing_ok=True)
    with subset.load_font(_main_path(), options) as font, os.fdopen(descriptor, "wb") as file:
        cutter.subset(font)
        font.save(file)
    font_manager.fontManager.ttflist.append(font_manager.FontEntry(fname=path, name=family, size="scalable"))
    return family


@cache
def families_for(text: str) -> tuple[tuple[str, ...], str]:
    """The font families that draw the text between them, and the characters that no installed font has."""
    main = FT2Font(_main_path())
    lacking = {letter for letter in text if letter.isprintable() and not main.get_char_index(ord(letter))}
    families = [MAIN_FAMILY]
    fonts = _installed()
    while lacking and (font := next(fonts, None)):
        if drawn := {letter for letter in lacking if font.get_char_index(ord(letter))}:
            # matplotlib's own list of fonts is cached, and lacks those that were installed since.
            font_manager.fontManager.addfont(str(font.fname))
            families.append(font.family_name)
            lacking -= drawn
    return tuple(families), "".join(sorted(lacking))


def _main_path() -> str:
    return str(font_manager.findfont(font_manager.FontProperties(family=[MAIN_FAMILY])))


def _installed() -> Iterator[FT2Font]:
    """Plain sans-serif faces come first, as they match the main one."""
    paths = sorted(
        font_manager.findSystemFonts(),
        key=lambda path: ("sans" not in path.lower(), "regular" not in path.lower(), len(path), path),
    )
    for path in paths:
        try:
            font = FT2Font(path)
            font_manager.ttfFontProperty(font)
        except (OSError, RuntimeError, NotImplementedError):  # damaged, or of bitmaps as emoji fonts are
            continue
        yield font
