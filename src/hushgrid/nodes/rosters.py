"""The rosters of edition 2 that a node has held. An attempt is settled under its own roster."""

from collections.abc import Iterable
from typing import NamedTuple

from hushgrid.nodes.node import Node
from hushgrid.nodes.programme import Programme, load_programme
from hushgrid.nodes.state import Table
from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.messages import SlotMessage
from hushgrid.protocol.outcomes import Key, Outcome, Release
from hushgrid.protocol.schema import decode
from hushgrid.protocol.vouching import VouchedCascade


class _Held(NamedTuple):
    programme: Programme
    replaced_slot: int | None = None


class Rosters:
    """Methods that take a packet or a version raise ProtocolError."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._held: Table[int, _Held] = node.state.table(
            "rosters",
            lambda row: _Held(load_programme(row[0], row[1]), row[2]),
            lambda held: [held.programme.authority_key, held.programme.packet, held.replaced_slot],
        )
        self._identities: dict[int, Identity] = {}
        self.note()

    def note(self) -> None:
        """Remember the node's roster. Keys that it then discards are kept too, but not stored."""
        programme = self._node.programme
        if programme.codebook.edition == 2 and programme.roster.version not in self._held:
            self._held[programme.roster.version] = _Held(programme)
        if programme.roster.version in self._held and (listed := self._node.listed_identity):
            self._identities[programme.roster.version] = listed

    def prune(self, slot: int) -> None:
        """Forget each roster once the receipt window has passed over its last attempt."""
        current = self._node.programme
        for version, (programme, replaced_slot) in list(self._held.items()):
            if replaced_slot is None and version != current.roster.version:
                self._held[version] = _Held(programme, slot)
            elif replaced_slot and replaced_slot < slot - current.codebook.receipt_slots:
                del self._held[version]
                self._identities.pop(version, None)

    def __contains__(self, version: int) -> bool:
        return version in self._held

    def __getitem__(self, version: int) -> Programme:
        if version not in self._held:
            raise ProtocolError(Reason.STALE, f"roster {version} is not one of edition 2 held here")
        return self._held[version].programme

    def cascade(self, slot: int, version: int, attempt: int) -> VouchedCascade:
        programme = self[version]
        if attempt >= programme.codebook.attempts:
            raise ProtocolError(Reason.OVER_LIMIT, f"attempt {attempt}")
        return VouchedCascade(programme.roster, slot, attempt, programme.layout.size)

    def mixes(self, key: Key) -> list[str]:
        return [card.name for card in self.cascade(*key).route[:-1]]

    def identity(self, version: int) -> Identity:
        """Return the node's keys under a roster, or else its present ones."""
        listed = version in self and self[version].roster.sign_keys.get(self._node.name)
        held = (each for each in self._node.identities if each.sign_key == listed)
        return self._identities.get(version) or next(held, None) or self._node.identity

    def open(self, packet: bytes, *kinds: type[SlotMessage]) -> tuple[str, SlotMessage]:
        """Return the signer and message of a packet from a collector or the aggregator.

        A mix's word on an attempt counts only under the key that the attempt's roster lists, for
        whoever took over its name cannot know what it did. All else needs the present key.
        """
        current, signer = self._node.programme, signed.split(packet).signer
        programmes = [current, *(held.programme for held in self._held.values())]
        keys = dict.fromkeys(each.roster.sign_keys.get(signer) for each in programmes)
        max_bytes = max(each.max_backbone_bytes for each in programmes)
        key, body = _verified(packet, signer, filter(None, keys), max_bytes)
        message = decode(body, *kinds)
        current.check_programme(message)
        under = self[message.roster] if isinstance(message, Outcome | Release) else current
        if key != under.roster.sign_keys.get(signer):
            raise ProtocolError(Reason.FORGED, f"signed with a key of {signer} from another roster")
        return signer, message


def _verified(
    packet: bytes, signer: str, keys: Iterable[bytes], max_bytes: int
) -> tuple[bytes, bytes]:
    """Return the key that signed a packet, and its body."""
    failure = ProtocolError(Reason.FORGED, f"no roster lists {signer!r:.40}")
    for key in keys:
        try:
            return key, signed.verify(packet, {signer: key}, max_bytes).body
        except ProtocolError as error:
            failure = error
    raise failure
