import pytest

from hushgrid.pages import Banner, Bullets, Details, Stat, Stats, Table, Text, write_page
from hushgrid.pages.charts import chart
from tests.support import check_page

HOSTILE = "<script>alert(1)</script> $x$"


def test_users_text_stays_text_in_every_block(tmp_path):
    blocks = [
        Text(HOSTILE),
        Bullets([HOSTILE]),
        Banner(HOSTILE, HOSTILE),
        Stats([Stat(HOSTILE, HOSTILE, HOSTILE)]),
        Table([HOSTILE], [[HOSTILE]], HOSTILE),
        Details(HOSTILE, HOSTILE),
        chart(lambda axes: axes.semilogy([1, 100], label=HOSTILE), HOSTILE, x=HOSTILE, y="kW"),
    ]
    page = write_page(tmp_path / "page.html", HOSTILE, HOSTILE, blocks)
    assert "<script" not in page.read_text()
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $x$" in check_page(page)


def test_the_browser_check_notices_a_console_error(tmp_path):
    page = tmp_path / "page.html"
    page.write_text("HUSHGRID<script>console.error('broken')</script>")
    with pytest.raises(AssertionError):
        check_page(page)
