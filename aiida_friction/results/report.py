"""One self-contained HTML page on a dataset."""

import base64
import io

import jinja2

from aiida_friction import __version__
from aiida_friction.results import atlas
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.figures import COMPARING_FIGURES, FIGURES, draw
from aiida_friction.results.material import material_rows, materials_of


def render_report(dataset: Dataset) -> str:
    """Return the page: the material, warnings, results, figures and methods."""
    figures, shows_one_result = [], False
    for name, (_, caption) in FIGURES.items():
        if figure := draw(dataset, [name]):
            image = io.BytesIO()
            figure.savefig(image, format="svg")
            figures.append((base64.b64encode(image.getvalue()).decode(), caption))
            shows_one_result |= name not in COMPARING_FIGURES

    def spanned(name: str) -> str:
        values = [point[name] for point in dataset.points if point.get(name) is not None]
        if not all(isinstance(value, int | float) for value in values):
            return ", ".join(sorted(set(map(str, values))))
        values = sorted(set(values))
        ends = (str(value) if isinstance(value, int) else f"{value:.4g}" for value in values[:1] + values[-1:])
        return " to ".join(dict.fromkeys(ends))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("aiida_friction", "results"), autoescape=True, trim_blocks=True
    )
    return environment.get_template("report.html").render(
        dataset=dataset,
        atlas_notes=atlas.find_entry(dataset.label).notes() if atlas.is_named_by(dataset.label) else None,
        material=material_rows(materials_of(dataset)),
        figures=figures,
        spanned=spanned,
        version=__version__,
        shows_one_result=shows_one_result,
    )
