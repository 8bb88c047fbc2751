import json

import pytest
from typer.testing import CliRunner

from hushgrid.cli.app import build_app


@pytest.fixture
def study(tmp_path):
    """Run a study's command in this process, where a test can make it smaller."""

    def run(name, *options):
        arguments = ["study", name, "--json", "--out", tmp_path, *options]
        result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        summary = json.loads(result.stdout)
        summary.pop("report", None)
        assert summary == json.loads((tmp_path / "summary.json").read_text())
        return summary

    return run
