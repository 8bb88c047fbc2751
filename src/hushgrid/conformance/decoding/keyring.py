"""The keys and packets that `hushgrid decode` is given."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from hushgrid.conformance.keyfile import read_seeds
from hushgrid.errors import InputError
from hushgrid.nodes.programme import Programme, load_programme
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AUTHORITY, Enrolment
from hushgrid.protocol.signed import MAX_DOCUMENT_BYTES
from hushgrid.testbed.views import BROKER, SUFFIX, Seen, View

MAX_INPUT_BYTES = 4 * MAX_DOCUMENT_BYTES


def read_packet(source: str) -> bytes:
    """Take hex, `-` for standard input, or a file of hex or raw bytes. Raises InputError."""
    if source == "-":
        data = sys.stdin.buffer.read(MAX_INPUT_BYTES + 1)
    # Unlike Path.exists, this does not mind text that is too long for a name.
    elif os.path.exists(source):  # noqa: PTH110
        with Path(source).open("rb") as file:
            data = file.read(MAX_INPUT_BYTES + 1)
    else:
        try:
            return bytes.fromhex(source)
        except ValueError:
            raise InputError(f"{source!r:.60} is neither a file nor hex") from None
    if len(data) > MAX_INPUT_BYTES:
        raise InputError(f"{source}: over {MAX_INPUT_BYTES} bytes, and so no packet")
    try:
        return bytes.fromhex(data.decode("utf-8-sig"))
    except ValueError:
        return data


def recorded_packet(view: Path, number: int) -> Seen:
    """Return a view's packet, counting from 1. Raises InputError."""
    if seen := next(islice(View.open(view), number - 1, None), None):
        return seen
    raise InputError(f"{view}: has fewer than {number} packets")


class Keyring:
    """Raises InputError, which never quotes a private key.

    Args:
        sources: Run folders, views, key files and hex seeds.
        public_keys: In hex: the authority's key, or the link key of a packet's other end.
        roster: A signed roster, in place of a run's.
    """

    def __init__(
        self, sources: Sequence[str], public_keys: Sequence[str], roster: bytes | None
    ) -> None:
        self.identities: list[Identity] = []
        self.programme: Programme | None = None
        self._views: list[View] = []
        for number, source in enumerate(sources, 1):
            self._add(source, number)
        self.public_keys = [_key(each, "--public-key takes 64 hex digits") for each in public_keys]
        if roster is not None:
            self.programme = self._verified(roster)

    def listed_sign_key(self, signer: str) -> bytes | None:
        if self.programme is None:
            return None
        if signer == AUTHORITY:
            return self.programme.authority_key
        return self.programme.roster.sign_keys.get(signer)

    def loose_sign_keys(self) -> list[bytes]:
        """Keys whose owner is not known."""
        return [*self.public_keys, *(each.sign_key for each in self.identities)]

    def link_keys(self, collector: str, home: str) -> Iterator[bytes]:
        """The public keys that either end of this link might have."""
        yield from self.public_keys
        if self.programme and collector in self.programme.roster.cards:
            yield self.programme.roster.cards[collector].link_key
        for view in (each for each in self._views if each.party in (collector, BROKER)):
            topic = view.programme.topics.enrolment(collector)
            for seen in (each for each in view if each.topic == topic):
                with contextlib.suppress(ProtocolError):
                    homes = view.programme.open_document(seen.payload, Enrolment).homes
                    yield from (
                        key for each in homes if each.name == home for key in each.link_keys
                    )
        yield from (each.link_key for each in self.identities)

    def recorded_topic(self, packet: bytes) -> str | None:
        topics = (seen.topic for view in self._views for seen in view if seen.payload == packet)
        return next(topics, None)

    def _add(self, source: str, number: int) -> None:
        path = Path(source)
        if not os.path.exists(source):  # noqa: PTH110
            problem = f"--keys number {number} is neither a file, a folder nor 64 hex digits"
            self.identities.append(Identity(_key(source, problem)))
        elif path.is_dir():
            views = sorted([*path.glob(f"*{SUFFIX}"), *path.glob(f"views/*{SUFFIX}")])
            if not views:
                raise InputError(f"{path}: holds no views of a run")
            for view in views:
                self._add_view(View.open(view))
        elif path.suffix == SUFFIX:
            self._add_view(View.open(path))
        else:
            self.identities += read_seeds(path)

    def _add_view(self, view: View) -> None:
        self._views.append(view)
        self.programme = view.programme
        self.identities += [view.identity] if view.identity else []

    def _verified(self, roster: bytes) -> Programme:
        for key in filter(None, [self.listed_sign_key(AUTHORITY), *self.loose_sign_keys()]):
            with contextlib.suppress(ProtocolError):
                return load_programme(key, roster)
        raise InputError("--roster: not a roster under any key given; add the authority's key")


def _key(text: str, problem: str) -> bytes:
    with contextlib.suppress(ValueError):
        if len(key := bytes.fromhex(text)) == 32:
            return key
    raise InputError(problem)
