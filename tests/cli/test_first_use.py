"""The commands as a new user meets them: with no profile, outside the checkout."""

import json
import os
import pty
import subprocess

import pytest
from click.testing import CliRunner

from aiida_friction.cli import main
from aiida_friction.workflows.convergence import PARAMETERS
from aiida_friction.workflows.sweep import MODES

SWEEP = "sweep --element Al --density 2.35g/cm3 --ti 0.1eV --te 0.1eV --protocol fast --dry-run"


def command(folder, arguments, typed=None):
    """Run in a folder that also holds AiiDA's configuration, at a terminal if something is typed."""
    keyboard, terminal = pty.openpty()
    os.write(keyboard, (typed or "").encode())
    try:
        return subprocess.run(
            ["aiida-friction", *arguments.split()],
            cwd=folder,
            env=os.environ | {"AIIDA_PATH": str(folder)},
            stdin=subprocess.DEVNULL if typed is None else terminal,
            capture_output=True,
            text=True,
            timeout=600,
        )
    finally:
        os.close(keyboard)
        os.close(terminal)


@pytest.mark.slow
def test_the_profile_and_the_codes_are_made_only_with_consent(tmp_path):
    for typed in (None, "n\n"):
        refused = command(tmp_path, SWEEP, typed)
        assert (refused.returncode, "add --yes" in refused.stderr) == (1, True)
    agreed = command(tmp_path, SWEEP, "\n")
    assert "friction@localhost runs" in agreed.stderr
    assert "core hours" in agreed.stdout
    assert command(tmp_path, "provenance find").stdout == "No result matches.\n"
    (profile,) = json.loads((tmp_path / ".aiida/config.json").read_text())["profiles"].values()
    assert profile["options"]["daemon.timeout"] > 10


@pytest.mark.slow
def test_help_and_the_atlas_leave_aiida_alone(tmp_path):
    for arguments in ("--help", "provenance find --help", "export atlas:Cu --format coupling -o G.txt"):
        assert command(tmp_path, arguments).returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["G.txt"]


@pytest.mark.parametrize(("name", "choices"), [("sweep", MODES), ("converge", PARAMETERS)])
def test_the_help_has_every_choice(name, choices):
    text = CliRunner().invoke(main, [name, "--help"], terminal_width=200).stdout
    assert [choice for choice in choices if choice not in text] == []


def test_a_home_folder_that_cannot_be_written_is_named(tmp_path):
    # Unlike permissions, a file in the folder's place also stops root.
    (tmp_path / "home").touch()
    for arguments in (f"{SWEEP} --yes", "setup", "status"):
        environment = {name: value for name, value in os.environ.items() if name != "AIIDA_PATH"}
        refused = subprocess.run(
            ["aiida-friction", *arguments.split()],
            env=environment | {"HOME": str(tmp_path / "home")},
            capture_output=True,
            text=True,
        )
        assert (refused.returncode, len(refused.stderr.splitlines()), "set AIIDA_PATH" in refused.stderr) == (
            1,
            1,
            True,
        )
