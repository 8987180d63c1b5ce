"""Writes the manual's pages of the atlas and the comparisons, and their figures, from the committed results."""

from pathlib import Path

import jinja2

from aiida_friction.results import atlas
from validation import figures, values

DOCS = Path(__file__).parents[1] / "docs"
_TEMPLATES = {
    "start/atlas.md": "atlas.md.jinja",
    "validation/comparisons.md": "comparisons.md.jinja",
    "validation/crystals.md": "crystals.md.jinja",
}


def _elements() -> list[str]:
    return sorted({entry.element for entry in atlas.entries()})


def texts() -> dict[Path, str]:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    names = vars(values) | {"entries": atlas.entries(), "elements": _elements()}
    return {DOCS / page: environment.get_template(name).render(names) for page, name in _TEMPLATES.items()}


def write() -> None:
    for path, text in texts().items():
        path.write_text(text, encoding="utf-8")
    for element in _elements():
        figures.draw(element, DOCS / "images" / f"{element}.png")
