"""Makes spec/vectors/edition2.json: every packet of one attempt, for three six-cell tallies."""

from dataclasses import replace

import numpy as np

from hushgrid.nodes.authority import Authority
from hushgrid.protocol import signed
from hushgrid.protocol.messages import Batch, Submission
from hushgrid.protocol.onion import Tally
from hushgrid.protocol.outcomes import NOBODY, Inquiry, Opened, Outcome, Release
from hushgrid.protocol.roster import Roster
from hushgrid.protocol.vouching import VouchedCascade

TALLIES = [[1, 0, 0, 0, 7, 2], [1, 0, 0, 0, 0, 0], [1, 1, 0, 0, 3, 0]]


def attempt(wire, identity, fixed):
    """HPKE draws its own randomness, so this is made only when the file is missing."""
    old = Roster.from_wire(wire)
    codebook = replace(old.codebook, backbone=2, dishonest=1)
    authority = Authority("demo", identity("authority"))
    programme = authority.issue_roster(1, old.aggregator, old.collectors, codebook, 64)
    cascade = VouchedCascade(programme.roster, 1006, 1, 6)
    header, names = cascade.header, list(programme.roster.numbers)

    def by(name, message):
        return signed.sign(identity(name), name, message.encode())

    tallies = [Tally(fixed(f"receipt {n}", 16), np.uint32(each)) for n, each in enumerate(TALLIES)]
    packets = [
        cascade.wrap_as(n, identity(n), each) for n, each in zip(names, tallies, strict=True)
    ]
    submissions = [by(n, Submission(*header, each)) for n, each in zip(names, packets, strict=True)]
    hops, first = [], cascade.route[0].name
    for hop, name in enumerate(card.name for card in cascade.route[:-1]):
        layers = [cascade.peel(identity(name), hop, each) for each in packets]
        members, packets = cascade.members(layers), tuple(layer.inner for layer in layers[::-1])
        share = cascade.seal_share(hop, layers, np.zeros(6, np.uint32))
        release = Release(*header, members, share, packets if hop == 2 else ())
        hops.append({"hop": hop, "name": name, "release": by(name, release)})
        hops[-1] |= {"outcome": by(name, Outcome(*header, members))}
        hops[-1] |= {"batch": by(name, Batch(*header, hop + 1, packets))} if hop < 2 else {}
        if hop == 0:
            handed_on = packets

    def again(voucher, name):
        packet = cascade._wrap(tallies[0], lambda hop, seed: head(voucher, name, hop, seed))
        return cascade._open_layer(identity(first), 0, packet)[cascade.head_bytes :]

    def head(voucher, name, hop, seed):
        signature = identity(voucher).signing.sign(cascade._vouched(hop, seed))
        return seed + names.index(name).to_bytes(2) + signature

    # The first packet that hop 0 hands on is the last collector's.
    invalid = {
        "a layer signed by another collector": (again(names[0], names[2]), *handed_on[1:]),
        "one collector twice": (again(names[0], names[0]), *handed_on),
        "two signers": handed_on[1:],
    }
    return {
        "authority_key": authority.identity.sign_key,
        "roster": programme.packet,
        "slot": 1006,
        "attempt": 1,
        "private_seal_keys": {n: identity(n)._secret("seal") for n in ("aggregator", *names)},
        "tallies": TALLIES,
        "submissions": submissions,
        "hops": hops,
        "total": np.sum(TALLIES, axis=0).tolist(),
        "opened": by("aggregator", Opened(*header, members)),
        "inquiry": by(names[0], Inquiry(*header)),
        "void": by(first, Outcome(*header[:3], 0, NOBODY)),
        "invalid": [
            {"breaks": "ONCE-3", "what": what, "packet": by(first, Batch(*header, 1, each))}
            for what, each in invalid.items()
        ],
    }
