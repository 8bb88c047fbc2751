import json

import numpy as np
import pytest

from hushgrid.studies.traffic import mac_throughput
from tests.support import check_page, hushgrid


def test_the_formula_is_the_papers_sum_of_products():
    chances, share = np.array([0.1, 0.5, 0.9]), 0.3 / 2
    expected = sum(p * np.prod(1 - share * np.delete(chances, i)) for i, p in enumerate(chances))
    assert mac_throughput(chances, slot_s=2, packet_s=0.3) == pytest.approx(expected / 2)


def test_the_study_counts_real_packets(tmp_path):
    result = hushgrid("study", "traffic", "--homes", 9, "--out", tmp_path, "--json")
    plain, cover = json.loads(result.stdout)["cases"].values()
    assert cover["reports_per_s"] == pytest.approx(1000 / 60)
    assert 0 < plain["reports_per_s"] <= plain["events_per_s"]
    assert plain["bytes_per_s"] == pytest.approx(plain["reports_per_s"] * (512 + 256))
    assert "Reports (1/s)" in check_page(tmp_path / "report.html")
