import re

from tests.support import ROOT


def test_every_path_on_the_papers_page_exists():
    paths = re.findall(r"`([^` ]+(?:\.py|/))`", (ROOT / "docs/paper.md").read_text())
    assert len(paths) > 15
    package = ROOT / "src/hushgrid"
    assert [path for path in paths if not (package / path).exists()] == ["src/hushgrid/"]
