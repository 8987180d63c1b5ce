"""An archive of node format 1: a sweep and a convergence study of two Al atoms. Never write it anew."""

import json
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.tools.archive import import_archive
from aiida.tools.archive.abstract import get_format

from aiida_friction.calculations.verdict import judge_convergence
from aiida_friction.campaigns import queries
from aiida_friction.campaigns.codes import local_computer
from aiida_friction.results.figures import FIGURES, draw
from aiida_friction.results.sources import load_dataset


def test_an_archive_of_format_1_opens_whole(aiida_profile, run, tmp_path):
    # Otherwise the archive's computer would take the label of the one that later tests run on.
    local_computer()
    archive = get_format()
    archive.migrate(Path(__file__).parents[1] / "data/archive-format-1.aiida", tmp_path / "a", archive.latest_version)
    group = orm.load_group(import_archive(tmp_path / "a"))
    chains = {node.process_label: node for node in group.nodes if isinstance(node, orm.WorkChainNode)}
    sweep, study = (load_dataset(chains[name].uuid) for name in ("SweepWorkChain", "ConvergenceWorkChain"))

    found = orm.QueryBuilder().append(judge_convergence.process_class).all(flat=True)
    assert chains["ConvergenceWorkChain"].outputs.table.creator.pk in [node.pk for node in found]
    assert [point["te_eV"] for point in sweep.points] == [1, 2]
    assert [point["screening"] for point in study.points] == ["rpa", "tf"]
    for point, (snapshot,) in zip(sweep.points, sweep.snapshots, strict=True):
        trace = np.einsum("axax->", snapshot.result.arrays["tensor_per_fs"])
        assert point["friction_per_fs"] == pytest.approx(trace / 6, rel=1e-5)
        assert "ecutwfc" in str(queries.lineage(point["uuid"]))
    assert [name for name in FIGURES if not (draw(sweep, [name]) or draw(study, [name]))] == ["eliashberg"]
    assert {point["uuid"] for point in sweep.points} <= {row["uuid"] for row in queries.find_results(atoms=2)}

    run("export", chains["SweepWorkChain"].uuid, "-o", tmp_path / "table.json")
    row = json.loads((tmp_path / "table.json").read_text())["results"][0]
    assert [type(row[name]) for name in ("ion_density_per_m3", "coupling_W_per_m3K", "atoms")] == [float, float, int]
