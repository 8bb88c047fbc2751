"""The manual is true: its examples run, its commands exist, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
import typer.main

from hushgrid.cli.app import build_app
from hushgrid.testbed.run.scenario import load_scenario
from tests.support import ROOT, hushgrid, program

MANUAL = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, *sorted(ROOT.glob("spec/**/*.md")), *ROOT.glob("examples/*/README.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page, language):
    lines = "".join(blocks(page, language)).replace("\\\n", " ").splitlines()
    calls = (re.match(r"(?:\$ )?(?:\.venv/bin/)?hushgrid (.*)", line) for line in lines)
    return [shlex.split(call[1], comments=True) for call in calls if call]


def pages(with_any):
    found = [page for page in MANUAL if with_any(page)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def every_command():
    root = typer.main.get_command(build_app())
    for name, command in root.commands.items():
        yield [name], command
        for inner_name, inner in getattr(command, "commands", {}).items():
            yield [name, inner_name], inner


@pages(lambda page: blocks(page, "python"))
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")))
    result = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert result.returncode == 0, result.stderr


@pages(lambda page: commands(page, "sh"))
def test_shell_examples_run(page, tmp_path):
    for arguments in commands(page, "sh"):
        if arguments[0] == "up":
            program("mosquitto")
        result = hushgrid(*arguments, cwd=tmp_path)
        assert result.returncode == 0, f"{arguments}\n{result.stdout}\n{result.stderr}"


@pages(lambda page: commands(page, "console"))
def test_slow_examples_name_real_commands_and_options(page):
    known = {tuple(path): command for path, command in every_command()}
    for arguments in commands(page, "console"):
        command = known.get(tuple(arguments[:2])) or known[tuple(arguments[:1])]
        options = {name for each in command.params for name in (*each.opts, *each.secondary_opts)}
        assert {word for word in arguments if word.startswith("--")} <= options | {"--help"}


def test_the_example_scenario_loads(tmp_path):
    (tmp_path / "example.toml").write_text(blocks(ROOT / "docs/testbed.md", "toml")[0])
    assert load_scenario(str(tmp_path / "example.toml")).homes == 500


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_every_command_has_an_example_in_its_help():
    assert [path for path, command in every_command() if "Example" not in command.help] == []


def test_help_loads_no_numeric_library():
    command = [sys.executable, "-X", "importtime", "-m", "hushgrid", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)$", result.stderr, re.MULTILINE))
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "matplotlib", "highspy", "opendp"}
