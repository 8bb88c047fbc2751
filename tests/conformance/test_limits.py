"""Declared size limits, and the settings that a seed draws."""

import json
import random
import shutil

import pytest

from hushgrid.conformance.cases import all_cases
from hushgrid.conformance.drawing import RECIPES
from hushgrid.conformance.runner import select
from hushgrid.conformance.setting import draw_codebook, draw_stage
from hushgrid.conformance.sizes import default_programme, packet_sizes, read_programme
from hushgrid.conformance.specimens import specimens
from hushgrid.conformance.suite import run_suite
from hushgrid.errors import InputError
from hushgrid.nodes.programme import Programme
from tests.conformance.clients import JS_CLIENT, javascript_client


def test_a_small_buffer_is_judged_by_its_word_and_by_the_programme(tmp_path):
    folder = tmp_path / "client"
    client = javascript_client(folder)
    shutil.copytree(JS_CLIENT, folder, ignore=shutil.ignore_patterns("node_modules"))
    (folder / "node_modules").symlink_to(JS_CLIENT / "node_modules")

    def edit(file, old, new):
        text = (folder / file).read_text()
        assert old in text
        (folder / file).write_text(text.replace(old, new))

    def failures(**options):
        cases = select(["dispatch.takes.largest", "dispatch.drops.too-large", "limits.programme"])
        results = run_suite(client, cases, seed=1, **options).results
        return [(each.case.id, each.broken[:1]) for each in results if each.status != "passed"]

    edit("home/dispatches.mjs", "262_144", "3000")
    assert failures() == [("dispatch.takes.largest", ("FIT-2",))]
    edit("client.mjs", "meter: false,", "max_dispatch_bytes: 3000,")
    assert failures() == []
    assert failures(programme=default_programme(RECIPES)) == [("limits.programme", ("FIT-3",))]


def test_a_programme_is_read_from_a_grant(tmp_path):
    programme, grant = default_programme(["battery"]), tmp_path / "grant.json"
    fields = {"authority_key": programme.authority_key.hex(), "roster": programme.packet.hex()}
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        grant.write_text(json.dumps(fields), encoding)
        assert packet_sizes(read_programme(grant)) == packet_sizes(programme)
    for text, complaint in (
        ("[]", "expected a grant"),
        ("[" * 100_000, "expected a grant"),
        (json.dumps(fields | {"authority_key": "00"}), "expected a grant|unusable"),
        (json.dumps(fields | {"roster": fields["roster"][:-2]}), "unusable"),
    ):
        grant.write_text(text)
        with pytest.raises(InputError, match=complaint):
            read_programme(grant)


def setting(case, seed):
    draw = random.Random(f"{seed} {case.id}")
    specimen = case.specimen(specimens()[case.category or draw.choice([*specimens()])], draw)
    return specimen, draw_stage(draw, draw_codebook(draw, specimen, case.codebook))


def test_settings_are_valid_repeatable_and_varied_in_every_number():
    drawn = []
    for case in all_cases()[::4]:
        specimen, stage = setting(case, 1)
        Programme(stage.authority.sign_key, stage.held_roster())
        assert stage.codebook == setting(case, 1)[1].codebook
        year = 1970 + specimen.first_slot * specimen.slot_s // 31_556_952
        drawn.append(stage.codebook.to_wire() | {"year": year})
    numbers = {key for each in drawn for key, value in each.items() if type(value) is int}
    assert len(numbers) >= 12
    for key in numbers:
        assert len({each[key] for each in drawn if key in each}) > 1, key
    assert 2022 < min(each["year"] for each in drawn) < 2038 < 2106 < max(e["year"] for e in drawn)
