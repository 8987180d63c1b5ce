"""The commands that the README and the manual show."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

from aiida_friction.cli import main

ROOT = Path(__file__).parents[1]


PAGES = [page.read_text() for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))]
SCRIPTS = {"temperature_sweep": "sweep", "convergence": "converge", "provenance": "provenance"}


def shown_commands():
    blocks = [block for page in PAGES for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL)]
    script = r"verdi run workflows/(\w+)\.py --"
    blocks = [re.sub(script, lambda found: f"aiida-friction {SCRIPTS[found[1]]}", block) for block in blocks]
    lines = [line.strip() for block in blocks for line in block.replace("\\\n", " ").splitlines()]
    commands = [tuple(shlex.split(line, comments=True)[1:]) for line in lines if line.startswith("aiida-friction ")]
    return sorted(set(commands))


def each(condition):
    return pytest.mark.parametrize("arguments", list(filter(condition, shown_commands())), ids=" ".join)


def needs_only_the_atlas(arguments):
    return arguments[0] != "sweep" and any(word.startswith("atlas") for word in arguments)


@each(lambda arguments: not arguments[0].startswith("-"))
def test_a_command_has_the_flags_that_are_shown(arguments):
    command, words = main, list(arguments)
    while isinstance(command, click.Group):
        command = command.get_command(click.Context(command), words.pop(0))
    flags = {"--help"} | {flag for parameter in command.params for flag in parameter.opts}
    assert {word for word in words if word.startswith("-")} <= flags


@pytest.mark.slow
@each(lambda arguments: needs_only_the_atlas(arguments) or "--dry-run" in arguments)
def test_an_example_that_starts_no_job_runs(codes, run, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r"Save this as `(\S+)`.*?```\w+\n(.*?)```", "".join(PAGES), re.DOTALL):
        if name in arguments:
            (tmp_path / name).write_text(content)
    done = run(*arguments)
    assert done.exit_code == 0, done.stderr
    assert done.stdout or any(tmp_path.iterdir())


def test_the_tutorial_of_the_gold_film_prints_what_it_shows(tmp_path):
    page = (ROOT / "docs/tutorials/gold-film.md").read_text()
    steps = re.findall(r"```(sh|python)\n(.*?)```\s+```text\n(.*?)```", page, re.DOTALL)
    assert len(steps) == page.count("```text")
    for language, code, shown in steps:
        command = shlex.split(code) if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        for excerpt in shown.split("…\n"):
            assert excerpt in done.stdout + done.stderr
