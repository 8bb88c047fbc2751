"""Members and keys change, on two Mosquittos, while rounds go on."""

import json
import shutil

from tests.deploy.pilot import Pilot, cli, until


def enrol(pilot, folder, role, *options):
    """As on two machines: only the request goes out, and only the grant comes back."""
    post = folder.parent / "post"
    post.mkdir(exist_ok=True)
    cli("keygen", folder, *(["--rotate"] if "--rotate" in options else ["--role", role]))
    request = shutil.copy(folder / "request.json", post)
    assert cli("enrol", pilot.folder, request, *options)["announced"]
    cli("join", folder, post / "grant.json")
    shutil.rmtree(post)


def test_members_come_go_and_change_keys_without_a_stop(tmp_path):
    with Pilot(tmp_path, "--collectors", 3, "--homes", 1, "--neighbourhood-broker") as pilot:
        pilot.up()
        pilot.plug_in("home0000")
        enrol(pilot, tmp_path / "c03", "collector", "--broker", "neighbourhood")
        enrol(pilot, tmp_path / "elm", "hems", "--collector", "c03")
        for name in ("c03", "elm"):
            pilot.equip(tmp_path / name)
            (tmp_path / name).rename(pilot.node(name))
        pilot.plug_in("elm")
        until(lambda: pilot.metric("aggregator", "collectors_counted") == 4)
        local = f"connected to mqtts://127.0.0.1:{pilot.ports['neighbourhood']}"
        assert pilot.records(node="elm", message=local)
        assert pilot.records(node="c03", message=f"{local}, for its homes")

        for name in ("home0000", "c00", "aggregator"):
            keys = pilot.node(name) / "keys.json"
            before = json.loads(keys.read_text())["seeds"]
            enrol(pilot, pilot.node(name), None, "--rotate")
            cli("revoke", pilot.folder, name, "--old-keys")
            (after,) = json.loads(keys.read_text())["seeds"]
            assert after not in before
        pilot.plug_in("home0000")
        pilot.check_counted_once()
        assert pilot.metric("home0000", "roster_version") == 4

        # With the broker's rules as they were, the collector alone must shut the home out.
        rules = [pilot.folder / "brokers/neighbourhood" / name for name in ("acl", "revoked.pem")]
        kept = [path.read_text() for path in rules]
        with pilot.paused():
            cli("revoke", pilot.folder, "elm")
            for path, text in zip(rules, kept, strict=True):
                path.write_text(text)
        until(lambda: pilot.metric("c03", "homes") == 0)
        refused = pilot.metric("c03", "rejects_total", reason="misaddressed")
        pilot.plug_in("elm")
        until(lambda: pilot.metric("c03", "rejects_total", reason="misaddressed") > refused)
        assert pilot.metric("elm", "events_unacknowledged")

        cli("revoke", pilot.folder, "c03")
        until(lambda: pilot.metric("aggregator", "collectors") == 3)
        pilot.requests -= 1
        pilot.plug_in("home0000")
        pilot.await_counted()
        assert pilot.metric("aggregator", "arrivals") == 4
        assert not pilot.records(message="process ended")
