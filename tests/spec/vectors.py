"""Makes spec/vectors/ and the suite's copy of the requirements: `python -m tests.spec.vectors`."""

import hashlib
import json
from itertools import count
from unittest import mock

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

from hushgrid.conformance.cases.variants import LEGAL, MALFORMED, changed, flipped, without
from hushgrid.conformance.requirements import COPY
from hushgrid.conformance.specimens import specimens
from hushgrid.conformance.stage import COLLECTOR, HOME, Keys, Stage, codebook_wire
from hushgrid.model.categories import make_category
from hushgrid.protocol import masks, signed
from hushgrid.protocol.codec import pack
from hushgrid.protocol.keys import Identity, label
from hushgrid.protocol.link import DOWN_BYTES, UP_BYTES, coin, seal_packet
from hushgrid.protocol.onion import Cascade, Tally
from hushgrid.protocol.roster import Roster
from tests.spec.edition2_vectors import attempt
from tests.spec.guard_vectors import guard
from tests.spec.pages import SPEC, home_texts

FOLDER = SPEC / "vectors"


def fixed(name, size=32):
    return hashlib.shake_256(name.encode()).digest(size)


def identity(name):
    return Identity(fixed(name))


def stage():
    codebook = codebook_wire(900, {"interruptible": specimens()["interruptible"].grid}, {})
    keys = Keys(identity("aggregator"), identity(COLLECTOR))
    made = Stage("demo", codebook, identity("authority"), keys, 1)
    made.home_key = identity(HOME).link_key
    made.nonces.update({slot: fixed(f"nonce {slot}", 8) for slot in (1005, 1006)})
    return made


def roster(**changes):
    wire = stage().roster(stage().keys, 1, **changes)
    suite = wire["codebook"]["suite"]
    cards = [identity(name).card(name, suite).to_wire() for name in ("east", COLLECTOR, "west")]
    return wire | {"collectors": cards}


def shown(value):
    """JSON has no bytes, so inside a message they stand as {"hex": ...}."""
    if isinstance(value, dict):
        return {key: shown(each) for key, each in value.items()}
    if isinstance(value, list):
        return [shown(each) for each in value]
    return {"hex": value.hex()} if isinstance(value, bytes) else value


def link():
    made, home = stage(), identity(HOME)
    keys, collector, nonces = made.link(), made.keys.collector, count()

    def seal(key, topic, body, size):
        with mock.patch("secrets.token_bytes", return_value=fixed(f"link {next(nonces)}", 12)):
            return seal_packet(key, topic, body, size)

    event = {"seq": 905285000, "kind": "arrival", "id": fixed("id", 8), "slot": 1006}
    event |= {"category": "interruptible", "cluster": 2, "state": 31}
    report = {"type": "report", "counter": 905285000, "events": [event]}
    ack = {"type": "ack", "counter": 905285000, "through": 905285000, "time_ms": 905285040}
    up, down = (keys.up_key, made.up), (keys.down_key, made.down)
    good = seal(*down, pack(ack), DOWN_BYTES)
    invalid = [
        ("PKT-3", "version 2", b"\2" + good[1:]),
        ("PKT-7", "a wrong tag", flipped(good, -1)),
        ("PKT-7", "a changed nonce", flipped(good, 1)),
        ("PKT-7", "255 bytes", seal(*down, pack(ack), DOWN_BYTES - 1)),
        ("PKT-7", "under up_key", seal(keys.up_key, made.down, pack(ack), DOWN_BYTES)),
        ("PKT-7", "for another topic", seal(keys.down_key, made.up, pack(ack), DOWN_BYTES)),
        ("ENC-6", "a report", seal(*down, pack(report), DOWN_BYTES)),
    ]
    return {
        "programme": "demo",
        "collector": COLLECTOR,
        "home": HOME,
        "home_private_key": home.linking.private_bytes_raw(),
        "home_link_key": home.link_key,
        "collector_private_key": collector.linking.private_bytes_raw(),
        "collector_link_key": collector.link_key,
        "shared": home.linking.exchange(X25519PublicKey.from_public_bytes(collector.link_key)),
        "info": label("link", "demo", COLLECTOR, HOME).decode(),
        **{name: getattr(keys, name) for name in ("up_key", "down_key", "coin_key")},
        "valid": [
            {
                "topic": topic,
                "message": shown(message),
                "body": pack(message),
                "packet": seal(key, topic, pack(message), size),
            }
            for (key, topic), message, size in (
                (up, report, UP_BYTES),
                (up, report | {"events": []}, UP_BYTES),
                (down, ack, DOWN_BYTES),
            )
        ],
        "invalid": [
            {"breaks": breaks, "what": what, "topic": made.down, "packet": packet}
            for breaks, what, packet in invalid
        ],
    }


def signed_packets():
    made = stage()
    dispatch = made.dispatch(1006, {"interruptible": [0] * 7 + [1605632] + [0] * 19}, 2)
    body, by_aggregator = pack(dispatch), made.by_aggregator
    good = by_aggregator(body)
    invalid = [
        ("PKT-3", "version 2", b"\2" + good[1:]),
        ("PKT-1", "an altered body", flipped(good, -1)),
        ("PKT-1", "cut off in the signature", good[:40]),
        ("DSP-1", "a stranger's key", signed.sign(identity("stranger"), "aggregator", body)),
        ("DSP-1", "signed by a collector", signed.sign(made.keys.collector, COLLECTOR, body)),
        ("PKT-2", "another programme", by_aggregator(changed(programme="other")(dispatch))),
        ("ENC-4", "no nonces", by_aggregator(without("nonces")(dispatch))),
        (
            "DSP-6",
            "a short command",
            by_aggregator(changed(commands={"interruptible": [0]})(dispatch)),
        ),
        *(
            (v.requirement, f"a dispatch {v.what}", by_aggregator(v.encode(dispatch)))
            for v in MALFORMED
        ),
    ]
    return {
        "authority_private_key": made.authority.signing.private_bytes_raw(),
        "authority_key": made.authority.sign_key,
        "aggregator_private_key": made.keys.aggregator.signing.private_bytes_raw(),
        "roster": {"message": shown(roster()), "packet": made.by_authority(pack(roster()))},
        "dispatch": {
            "message": shown(dispatch),
            "signed_bytes": label("signed", "aggregator") + b" " + body,
            "packet": good,
        },
        "valid": [
            {"what": f"the dispatch {v.what}", "packet": by_aggregator(v.encode(dispatch))}
            for v in LEGAL
        ],
        "invalid": [{"breaks": b, "what": what, "packet": packet} for b, what, packet in invalid],
    }


def coins():
    key = stage().link().coin_key
    pairs = [(bytes(8), bytes(8)), (b"\xff" * 8, bytes(8))]
    pairs += [(fixed(f"id {n}", 8), fixed(f"nonce {n}", 8)) for n in range(6)]
    rows = [{"id": id_, "nonce": nonce, "coin": coin(key, id_, nonce)} for id_, nonce in pairs]
    return {"coin_key": key, "valid": rows}


def quantising():
    found = {}
    for name, specimen in specimens().items():
        category = make_category(name, specimen.slot_s, specimen.grid)
        valid, invalid = {}, []
        for script in (each for each in specimen.case if not each.grid):
            request = specimen.request | script.request
            request.pop(script.without or "", None)
            try:
                fleet = category.fleet([request], np.array([specimen.first_slot]))
            except ValueError:
                invalid.append({"breaks": script.requirements[0], "request": request})
                continue
            cluster, state = fleet.report(specimen.first_slot)
            valid[json.dumps(request)] = {
                "request": request,
                "cluster": int(cluster[0]),
                "state": int(state[0]),
                "arrival_cell": int(category.arrival_cell(cluster, state)[0]),
            }
        found[name] = {
            "slot_s": specimen.slot_s,
            "first_slot": specimen.first_slot,
            "grid": specimen.grid,
            "valid": list(valid.values()),
            "invalid": invalid,
        }
    return found


def mask_streams():
    seeds = [bytes(32), b"\xff" * 32, fixed("mask")]
    return {"valid": [{"seed": seed, "cells": masks.expand(seed, 18).tolist()} for seed in seeds]}


def onions():
    """HPKE draws its own randomness, so this is made only when the file is missing."""
    found = []
    for privacy, suite in [
        *((level, "x25519") for level in ("plain", "onion", "sum")),
        ("sum", "mlkem768-x25519"),
    ]:
        cascade = Cascade(Roster.from_wire(roster(privacy=privacy, suite=suite)), 1006, 1, 6)
        tally = Tally(fixed("receipt", 16), np.array([1, 0, 0, 0, 7, 2], np.uint32))
        packet, hops = cascade.wrap(tally), []
        for hop in range(cascade.first_hop, 4):
            owner = identity(cascade.route[hop].name)
            info = label("layer", *cascade.header, hop)
            plain = owner.unseal(suite, packet, info)
            secret = [owner._secret("seal")] if suite == "x25519" else hybrid_secrets(owner)
            hops.append(
                {
                    "hop": hop,
                    "name": cascade.route[hop].name,
                    "private_keys": secret,
                    "info": info.decode(),
                    "packet": packet,
                    "plaintext": plain,
                }
            )
            packet = plain[32 * (privacy == "sum") :]
        first = hops[0]["packet"]
        found.append(
            {
                "privacy": privacy,
                "suite": suite,
                "collectors": [card.name for card in cascade.roster.collectors],
                "receipt": tally.receipt,
                "tally": tally.cells.tolist(),
                "hops": hops,
                "invalid": [
                    {"breaks": "MIX-4", "what": "a wrong tag", "packet": flipped(first, -1)},
                    {"breaks": "MIX-4", "what": "a byte short", "packet": first[:-1]},
                ],
            }
        )
    return {"programme": "demo", "slot": 1006, "roster": 1, "attempt": 1, "cascades": found}


def hybrid_secrets(owner):
    return [owner._secret("hybrid-mlkem", 64), owner._secret("hybrid-x25519")]


MAKERS = {
    "link": link,
    "signed": signed_packets,
    "coins": coins,
    "quantising": quantising,
    "masks": mask_streams,
    "guard": lambda: guard(fixed),
}
MADE_ONCE = {"onions": onions, "edition2": lambda: attempt(roster(), identity, fixed)}


def text(content):
    return json.dumps(content, indent=1, ensure_ascii=False, default=bytes.hex) + "\n"


def load(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


if __name__ == "__main__":
    missing = {
        name: each for name, each in MADE_ONCE.items() if not (FOLDER / f"{name}.json").exists()
    }
    for name, make in (MAKERS | missing).items():
        (FOLDER / f"{name}.json").write_text(text({"format": 1, **make()}), encoding="utf-8")
    COPY.write_text(text(home_texts()), encoding="utf-8")
