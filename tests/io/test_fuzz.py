"""Whatever a parser of ours is given, it answers with sound values or refuses in one line, and quickly."""

import json
import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_friction.errors import FrictionError
from aiida_friction.exports import WRITERS
from aiida_friction.io import quantities
from aiida_friction.io.espresso.pw_input import PwInput
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.materials.structures import read_frames
from aiida_friction.io.settings_file import read_settings
from aiida_friction.io.tabular.tables import COLUMNS, read_table
from aiida_friction.io.text import read_text
from aiida_friction.results.sources import load_dataset
from tests.support import structure_files as files
from tests.support.pw_runs import rattled_cell, run_pw

fuzzed = settings(max_examples=150)
WORDS = st.sampled_from(
    [
        *("", "0", "-1", "1e400", "1e-320", "nan", "inf", "999999999999", "9" * 5000, "1/0", "9^9^9", "3*", "²", "１"),
        *("\n", "\n\n", " ", "\t", ",", ";", "'", '"', "/", "&", "!", "#", "=", ":", "(", ")", "[", "{", "%", "- "),
        *("D", "Xx", ".true.", "(1:)", "!!python/object ", "2020-13-45", "? [a]: 1\n", "\x0b", " " * 5000, "(" * 3000),
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 10**6), st.sampled_from([0, 1, 3, 30]), WORDS), min_size=1, max_size=3)
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)


def damaged(text, edits):
    for seed, length, word in edits:
        start = int(np.random.default_rng(seed).integers(len(text) + 1))
        text = text[:start] + word + text[start + length :]
    return text


def outcome(function, *arguments):
    """Return the value, or None after a proper refusal."""
    start, value = time.process_time(), None
    try:
        value = function(*arguments)
    except FrictionError as error:
        assert len(str(error).splitlines()) == 1
        assert len(str(error)) < 500
        assert ": " in str(error) or "like" in str(error) or "must" in str(error)
    assert time.process_time() - start < 3
    return value


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "file"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="module")
def pw_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run_pw(folder, *rattled_cell(2), kpoints="crystal\n1\n0.1 0.2 0.3 1", system={"ecutwfc": 6})
    return folder


def assert_sound(frames):
    for frame in frames or ():
        assert np.isfinite(frame.positions).all()
        assert 0 < frame.get_volume() < math.inf
        assert frame.numbers.min() > 0
        assert 0.99 < frame.get_masses().min() <= frame.get_masses().max() < 400


@pytest.mark.parametrize("write", [files.dump, files.xyz, files.xdatcar, files.contcar, files.pw_input, files.cif])
@fuzzed
@given(frames=files.trajectories(), edits=EDITS)
def test_structures(written, write, frames, edits):
    text = write(frames if write in (files.dump, files.xyz, files.xdatcar) else frames[0])
    assert_sound(outcome(read_frames, written(damaged(text, edits)), files.type_names(frames)))


@pytest.mark.parametrize("write", [files.ipi_xyz, files.vasprun, files.outcar, files.lammps_data, files.cp2k_input])
@given(frames=files.trajectories(), edits=EDITS)
def test_structures_of_other_programs(written, write, frames, edits):
    text = write(frames[0] if write in (files.lammps_data, files.cp2k_input) else frames)
    assert_sound(outcome(read_frames, written(damaged(text, edits))))


@fuzzed
@given(EDITS)
def test_pw_outputs(written, pw_folder, edits):
    text = (pw_folder / "scf.out").read_text()
    summary = text[text.index("bravais-lattice") : text.index("number of k points")]
    assert_sound(outcome(read_frames, written(f"Program PWSCF\n{damaged(summary, edits)}\n!  total energy\n")))


@fuzzed
@given(EDITS)
def test_pw_inputs(written, pw_folder, edits):
    def rewritten(path):
        return PwInput.read(path).rewritten({}, run, run.positions)

    run = read_save_folder(pw_folder)
    if text := outcome(rewritten, written(damaged((pw_folder / "scf.in").read_text(), edits))):
        assert PwInput.read(written(text)).namelists["system"]["ecutwfc"] == pytest.approx(6)


@pytest.mark.parametrize(
    "text",
    [
        'element,te_K,coupling_W_per_m3K,flags\nAl,1000,5e17,"a b"\nAl,2000,6e17,\n',
        "# in 10^17 W/m3/K\n# Te (10^4 K)  G (10^17 W/m^3/K)\n0.1 5\n1.0 6\n",
        "#Te\tG\n#K\tW/(m^3K)\n1000\t5e17\n",
        "# aiida-friction 0.1.0, Al, ti_eV 0.1, rpa, WARNING void, node 1a\n# T_e (K)\tG (W m^-3 K^-1)\n1e3\t5e17\n",
        '{"format_version": 1, "results": [{"te_eV": 1, "coupling_W_per_m3K": 5e17}]}',
    ],
    ids=["csv", "published", "line of units", "export", "json"],
)
@fuzzed
@given(edits=EDITS)
def test_tables(written, text, edits):
    for row in outcome(read_table, written(damaged(text, edits))) or ():
        assert 0 <= row["te_eV"] < math.inf
        assert math.isfinite(row["coupling_W_per_m3K"])


@fuzzed
@given(st.dictionaries(st.sampled_from([*COLUMNS, "warnings", "species"]), JSON_VALUES, max_size=2))
def test_json_values_reach_every_export(written, values):
    rows = [{"te_eV": 2, "coupling_W_per_m3K": 5e17}, {"te_eV": 1, "coupling_W_per_m3K": 5e17} | values]
    path = written(json.dumps({"results": rows}))
    if dataset := outcome(load_dataset, path):
        assert all(isinstance(warning, str) for warning in dataset.warnings)
        for write in WRITERS.values():
            outcome(write, dataset, path)


@fuzzed
@given(EDITS)
def test_settings(written, edits):
    text = "density: 2.7 g/cm3\nte: [1eV, 2eV]\noverrides:\n  md: {steps: 1e3}\n"
    keys = ["density", "te", "overrides"]
    assert set(outcome(read_settings, written(damaged(text, edits)), keys) or ()) <= set(keys)


@fuzzed
@given(
    st.sampled_from([b"", b"\xff\xfe", b"\xff\xfe\0\0", b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ\0", b"PK\x03\x04"]),
    st.binary(max_size=60),
)
def test_bytes(written, mark, content):
    assert not {"\0", "\r", "\ufeff"} & set(outcome(read_text, written(mark + content)) or "")


@fuzzed
@given(st.sampled_from(["0.1eV", "1160 K, 2e3K", "1eV:5eV:0.5eV"]), EDITS)
def test_quantities(text, edits):
    values = outcome(quantities.TEMPERATURE.parse_list, damaged(text, edits))
    assert all(0 < value < math.inf for value in values or ())
