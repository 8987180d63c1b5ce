"""Crystals computed anew, and the committed results of `python -m validation`, against each other and against ph.x."""

import re

import pytest

from aiida_friction.results.sources import load_dataset
from validation import pages, values
from validation.interpolation import interpolation_errors
from validation.studies import HERE

# The supercell then has 6³ k-points instead of 8³.
FEWER_KPOINTS = ("--set", "crystal.supercell_kpoint_distance=10")


def test_the_pages_show_the_committed_results():
    assert [path.name for path, text in pages.texts().items() if path.read_text(encoding="utf-8") != text] == []


def computed_anew(run, settings, *options):
    done = run("sweep", settings, *options)
    assert done.exit_code == 0, done.stderr
    (row,) = load_dataset(re.search(r"<(\d+)> has finished", done.stdout)[1]).points
    return row


@pytest.mark.slow
def test_aluminium_computed_anew_agrees_with_ph_x(codes, run):
    row = computed_anew(run, HERE / "sweeps/crystal-Al-8.yaml", "--te", "0.16eV", *FEWER_KPOINTS)
    ours, theirs = values.coupling(row), values.from_phonons("phonons-Al")
    assert ours.errors_from(theirs) < 2
    assert ours.mean == pytest.approx(theirs.mean, rel=0.1)


@pytest.mark.slow
def test_aluminium_computed_anew_agrees_with_its_table_in_the_atlas(codes, run):
    """Both have the same supercell, so they differ only by their sampling and their meshes."""
    row = computed_anew(run, "atlas:Al", "--te", "0.15eV", "--budget", "0", *FEWER_KPOINTS)
    table = values.atlas_point("Al", 0.15)
    tolerances = {"coupling_W_per_m3K": 0.03, "electron_heat_capacity_J_per_m3K": 0.01, "lambda": 0.1}
    tolerances |= {"thermal_conductivity_W_per_mK": 0.1, "lattice_heat_capacity_J_per_m3K": 0.01}
    for key, tolerance in tolerances.items():
        assert row[key] == pytest.approx(table[key], rel=tolerance), key


@pytest.mark.parametrize("element", ["Al", "Cu"])
def test_snapshots_of_a_cold_solid_agree_with_ph_x(element):
    ours = values.coupling(values.point(f"snapshots-{element}", 0.1))
    assert ours.errors_from(values.from_phonons(f"phonons-{element}")) < 2


def test_the_estimate_of_an_interpolation_error_is_exact_for_a_power_law():
    rows = [{"te_eV": te_eV, "value": te_eV**2} for te_eV in (1, 2, 4)]
    assert interpolation_errors(rows, "value") == pytest.approx([2.5 / 1.5**2 - 1] * 2)


@pytest.mark.parametrize("quantity", [values.coupling, values.heat_capacity])
def test_the_stated_errors_are_those_that_larger_cells_show(quantity):
    distances = values.distances(quantity)
    assert (distances < 1).mean() >= 2 / 3
    assert 0.5 < distances.max() < 2


def test_cool_hydrogen_has_the_friction_of_a_proton_in_jellium():
    assert values.points("large-H")[0]["friction_per_fs"] == pytest.approx(7.0e-3, rel=0.1)
