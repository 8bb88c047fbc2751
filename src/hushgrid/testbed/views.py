"""What each party saw, as recorded bytes: the `views/` of a run folder.

A view is a stream of MessagePack values: a header map, and then one array for each message.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgpack

from hushgrid.errors import InputError
from hushgrid.nodes.node import Publish
from hushgrid.nodes.programme import Programme, load_programme
from hushgrid.protocol.codec import pack
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.testbed.network.driver import Observer

VIEW_FORMAT = 1
BROKER = "broker"
SUFFIX = ".msgpack"
_FLUSH_BYTES = 1 << 16


class Seen(NamedTuple):
    time_ms: int
    topic: str
    payload: bytes
    client: str | None
    """The connection that published it, which only the broker knows."""


class ViewRecorder(Observer):
    """Records all that the broker took, and all that reached each of `identities`."""

    def __init__(
        self, folder: Path, programme: Programme, identities: Mapping[str, Identity]
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._buffers: dict[str, bytearray] = {}
        for party in (BROKER, *identities):
            header = {
                "format": VIEW_FORMAT,
                "party": party,
                "authority_key": programme.authority_key,
                "roster": programme.packet,
                "seed": identities[party].seed if party in identities else None,
            }
            (folder / f"{party}{SUFFIX}").write_bytes(pack(header))
            self._buffers[party] = bytearray()

    def published(self, now_ms: int, connection: str, publish: Publish) -> None:
        self._record(BROKER, Seen(now_ms, publish.topic, publish.payload, connection))

    def delivered(self, now_ms: int, receiver: str, topic: str, payload: bytes) -> None:
        if receiver in self._buffers:
            self._record(receiver, Seen(now_ms, topic, payload, None))

    def flush(self) -> None:
        for party in self._buffers:
            self._write(party)

    def _record(self, party: str, seen: Seen) -> None:
        self._buffers[party] += pack(seen)
        if len(self._buffers[party]) > _FLUSH_BYTES:
            self._write(party)

    def _write(self, party: str) -> None:
        # Opened each time, since there can be more parties than open files allowed.
        with (self._folder / f"{party}{SUFFIX}").open("ab") as file:
            file.write(self._buffers[party])
        self._buffers[party].clear()


@dataclass(frozen=True)
class View:
    """One party's record. Iterating reads its messages in order. Raises InputError."""

    path: Path
    party: str
    programme: Programme
    identity: Identity | None

    @classmethod
    def open(cls, path: Path) -> Self:
        try:
            header = next(_values(path))
            if header["format"] != VIEW_FORMAT:
                raise InputError(f"{path}: format {header['format']!r:.20} needs a newer Hushgrid")
            programme = load_programme(header["authority_key"], header["roster"])
            identity = Identity(header["seed"]) if header["seed"] else None
            return cls(path, str(header["party"]), programme, identity)
        except (StopIteration, KeyError, TypeError, ValueError, ProtocolError):
            raise InputError(f"{path}: not a view recorded by `hushgrid run`") from None

    def __iter__(self) -> Iterator[Seen]:
        for number, row in enumerate(_values(self.path)):
            if number == 0:
                continue
            if (
                type(row) is not list
                or len(row) != 4
                or list(map(type, row[:3])) != [int, str, bytes]
            ):
                raise InputError(f"{self.path}: record {number} is damaged")
            yield Seen(*row)


def _values(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            unpacker = msgpack.Unpacker(file, max_buffer_size=1 << 28, max_array_len=16)
            end = 0
            for value in unpacker:
                end = unpacker.tell()
                yield value
        if end != path.stat().st_size:
            raise InputError(f"{path}: the file is cut off after byte {end}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, msgpack.UnpackException):
        raise InputError(f"{path}: the file is damaged") from None
