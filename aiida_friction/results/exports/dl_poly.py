"""The tables and CONTROL lines of the two-temperature model in DL_POLY 5, in both of its styles of CONTROL."""

from pathlib import Path

import numpy as np

from aiida_friction import units
from aiida_friction.io.tabular.columns import CONDUCTIVITY, COUPLING, HEAT_CAPACITY
from aiida_friction.results.curves import Curve, Span
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.exports.origin import (
    comment_lines,
    conductivity_notes,
    is_mixture,
    origin_line,
    supplied_notes,
)

_CONTROL = (
    "ensemble nvt",
    "ensemble_method ttm",
    "ttm_calculate on",
    "ttm_metal on",
    "ttm_variable_ep hetero",
    "ttm_heat_cap_model tabulated",
    "ttm_elec_cond_model tabulated",
    "ttm_e-stopping_friction 0.0 ps^-1",
)
# The first number is a friction that the table replaces, and the zeros turn electronic stopping off.
_OLD_CONTROL = ("ensemble nvt ttm 1.0 0.0 0.0", "ttm metal", "ttm cetab", "ttm ketab", "ttm varg heterogeneous")
_NEW_FILE, _OLD_FILE = "CONTROL.ttm", "CONTROL.ttm-old-style"


def write_dl_poly(dataset: Dataset, folder: Path, fit_range_K: Span | None = None) -> list[str]:
    """Write g.dat, Ce.dat, Ke.dat and the CONTROL lines into a folder, and return what is approximated."""
    coupling = Curve.of(dataset, COUPLING)
    capacity = Curve.of(dataset, HEAT_CAPACITY)
    conductivity = Curve.of(dataset, CONDUCTIVITY).within(fit_range_K)
    state = dataset.curve()[0]
    notes = [
        *supplied_notes(dataset),
        *conductivity_notes(dataset),
        f"g.dat and Ce.dat are the table, over {coupling.span_text}. Outside, DL_POLY holds both G and C_e constant.",
        f"DL_POLY looks Ke.dat up at T_i, never at T_e, so {conductivity.mean_text()}",
    ]
    if is_mixture(dataset):
        notes.append("All species get one friction, which gives their total G but not the share of each.")
    control, old_control = list(_CONTROL), list(_OLD_CONTROL)
    if ions_per_m3 := state.get("ion_density_per_m3"):
        # DL_POLY's default is the mean over the box, which is too low where there is vacuum.
        control += ["ttm_dens_model constant", f"ttm_dens {ions_per_m3 * 1e-30:.8e} ang^-3"]
        old_control.append(f"ttm atomdens {ions_per_m3 * 1e-30:.10f}")
    else:
        notes.append("The friction is G/(3 n k_B) with the mean density n of the box. If it has vacuum, set ttm_dens.")

    # A single row holds at every T_i, but DL_POLY drops one at 0 K.
    ti_K = (state.get("ti_eV") or 0) * units.EV_KELVIN or conductivity.temperatures[0]
    tables = {
        "g.dat": (coupling.temperatures, coupling.values),
        "Ce.dat": (capacity.temperatures, capacity.values),
        "Ke.dat": (np.array([ti_K]), np.array([conductivity.mean()])),
    }
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    for name, columns in tables.items():
        # DL_POLY stops at any word that is no number, so these have no header.
        np.savetxt(folder / name, np.column_stack(columns), "%.8e")
    notes.append(
        f"For DL_POLY 5.0.0 and 5.1.0 take {_OLD_FILE}, since their new-style CONTROL cannot turn the two-temperature "
        f"model on. {_NEW_FILE} is for 5.2.0-pre, and the development code since January 2024."
    )
    usages = {
        _NEW_FILE: "Add these lines to a new-style CONTROL, with your own ttm_num_ion_cells and ttm_num_elec_cells.",
        _OLD_FILE: "Add these lines to an old-style CONTROL, before finish, with your own ttm ncit and ttm ncet.",
    }
    for (name, usage), directives in zip(usages.items(), (control, old_control), strict=True):
        lines = [*comment_lines([origin_line(dataset), *notes, usage]), *directives]
        (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return notes
