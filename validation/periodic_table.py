"""The periodic table as an SVG image, in which each material of the atlas has the colour of its G, and a link."""

from collections.abc import Mapping

from ase.data import chemical_symbols
from matplotlib import colormaps
from matplotlib.colors import LogNorm, to_hex

_TILE = 48
_COLOUR_SCALE = LogNorm(0.01, 100, clip=True)
# The atomic numbers with which the first six periods begin. The lanthanides after La are left out.
_PERIOD_STARTS, _LAST_ELEMENT = (1, 3, 11, 19, 37, 55), 86
_LANTHANIDES = range(58, 72)


def _place(number: int) -> tuple[int, int]:
    """Return the column and the row of an element."""
    row = sum(number >= start for start in _PERIOD_STARTS) - 1
    first, following = (*_PERIOD_STARTS, _LAST_ELEMENT + 1)[row : row + 2]
    is_left = number - first < (1 if row == 0 else 3 if row == 5 else 2)
    return (number - first if is_left else 18 - (following - number)), row


def _colours(coupling: float) -> tuple[str, str]:
    """Return the colour of a tile, and one that is legible on it."""
    share = float(_COLOUR_SCALE(coupling))
    return to_hex(colormaps["viridis"](share)), "#000" if share > 0.6 else "#fff"


def _tile(name: str, column: int, row: int, coupling: float | None) -> str:
    x, y, middle = column * _TILE, row * _TILE, column * _TILE + _TILE // 2
    fill, ink = ("#eee", "#999") if coupling is None else _colours(coupling)
    size = 17 if len(name) < 4 else 13
    shapes = f'<rect x="{x + 1}" y="{y + 1}" width="{_TILE - 2}" height="{_TILE - 2}" rx="3" fill="{fill}"/>'
    shapes += f'<text x="{middle}" y="{y + 23}" font-size="{size}" fill="{ink}">{name}</text>'
    if coupling is None:
        return shapes
    number = "≈ 0" if coupling < 1e-3 else f"{float(f'{coupling:.2g}'):g}"
    shapes += f'<text x="{middle}" y="{y + 39}" font-size="12" fill="{ink}">{number}</text>'
    return f'<a href="../atlas/{name}.html" target="_top">{shapes}</a>'


def _legend() -> list[str]:
    left, width, steps = 3 * _TILE, 8 * _TILE, 64
    title = "Electron-phonon coupling at 300 K, in 10¹⁷ W m⁻³ K⁻¹"
    parts = [f'<text x="{left + width // 2}" y="52" font-size="16">{title}</text>']
    for step in range(steps):
        fill = to_hex(colormaps["viridis"]((step + 0.5) / steps))
        parts.append(f'<rect x="{left + step * width // steps}" y="66" width="7" height="16" fill="{fill}"/>')
    for value in (0.01, 0.1, 1, 10, 100):
        x = round(left + width * float(_COLOUR_SCALE(value)))
        parts.append(f'<text x="{x}" y="99" font-size="13">{value:g}</text>')
    return parts


def periodic_table(couplings: Mapping[str, float]) -> str:
    """Return the image, given G in 10¹⁷ W m⁻³ K⁻¹ by material. Compounds get a row below the elements."""
    numbers = [number for number in range(1, _LAST_ELEMENT + 1) if number not in _LANTHANIDES]
    parts = [_tile(chemical_symbols[n], *_place(n), couplings.get(chemical_symbols[n])) for n in numbers]
    compounds = [name for name in couplings if name not in chemical_symbols]
    parts += [_tile(name, 3 + index, 6, couplings[name]) for index, name in enumerate(compounds)]
    width, height = 18 * _TILE, (6 + bool(compounds)) * _TILE
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="sans-serif" '
        f'text-anchor="middle"><rect width="{width}" height="{height}" fill="#fff"/>'
    )
    return "\n".join([opening, *_legend(), *parts, "</svg>\n"])
