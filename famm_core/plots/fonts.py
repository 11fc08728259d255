"""Drawing names in scripts that matplotlib's font lacks."""

import functools

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import FigureBase
from matplotlib.text import Text


def drawable(text: str) -> str:
    """Spell out, as ``[U+7EC4]``, each character that no installed font has, and that would be an empty box."""
    return "".join(each if each.isascii() or _family_with(each) else f"[U+{ord(each):04X}]" for each in text)


def add_fallback_fonts(figure: FigureBase) -> None:
    """Let each text fall back on the installed fonts that have its characters."""
    for text in figure.findobj(Text):
        foreign = [each for each in text.get_text() if not each.isascii()]
        if foreign and (needed := set(map(_family_with, foreign)) - {None, _usual()[0]}):
            text.set_fontfamily([*text.get_fontfamily(), *sorted(map(str, needed))])


def _usual() -> tuple[str, str]:
    """Give the name and the file of the font in use."""
    path = font_manager.findfont(font_manager.FontProperties(family=matplotlib.rcParams["font.family"]))
    return font_manager.get_font(path).family_name, str(path)


def _family_with(character: str) -> str | None:
    family, path = _usual()
    return family if font_manager.get_font(path).get_char_index(ord(character)) else _other_family(character)


@functools.cache
def _other_family(character: str) -> str | None:
    for font in font_manager.fontManager.ttflist:
        # The Last Resort font claims every character, and draws a box for each.
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name:
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(character)):
                    return font.name
            except (OSError, RuntimeError):  # It was removed or is damaged.
                continue
    return None
