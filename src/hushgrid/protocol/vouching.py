"""The cascade of edition 2: collectors vouch for their layers, and masks stay with the mixes."""

from collections.abc import Sequence

from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity, label, seal
from hushgrid.protocol.masks import MASK_SEED_BYTES, Vector
from hushgrid.protocol.onion import Cascade, Layer, Tally
from hushgrid.protocol.outcomes import pack_members
from hushgrid.protocol.signed import SIGNATURE_BYTES, is_signed

NUMBER_BYTES = 2
_SIGNATURE_AT = MASK_SEED_BYTES + NUMBER_BYTES


class VouchedCascade(Cascade):
    """A mix's layer holds its seed, the collector's number and signature, and the next layer."""

    @property
    def head_bytes(self) -> int:
        return _SIGNATURE_AT + SIGNATURE_BYTES

    def wrap_as(self, name: str, identity: Identity, tally: Tally) -> bytes:
        """Return a collector's packet for the first hop, under fresh masks."""
        number = self.roster.numbers[name].to_bytes(NUMBER_BYTES)

        def head(hop: int, seed: bytes) -> bytes:
            return seed + number + identity.signing.sign(self._vouched(hop, seed))

        return self._wrap(tally, head)

    def peel(self, identity: Identity, hop: int, packet: bytes) -> Layer:
        plain, collectors = self._open_layer(identity, hop, packet), self.roster.collectors
        seed, signature = plain[:MASK_SEED_BYTES], plain[_SIGNATURE_AT : self.head_bytes]
        number = int.from_bytes(plain[MASK_SEED_BYTES:_SIGNATURE_AT])
        if number >= len(collectors) or not is_signed(
            collectors[number].sign_key, signature, self._vouched(hop, seed)
        ):
            raise ProtocolError(Reason.FORGED, "no collector vouches for a layer")
        return Layer(seed, plain[self.head_bytes :], number)

    def members(self, layers: Sequence[Layer]) -> bytes:
        """Return who vouches for a batch, which must be enough collectors, each of them once."""
        numbers = {layer.collector for layer in layers if layer.collector is not None}
        # A packet that stood in a total many times would stand out of it.
        if len(numbers) < len(layers):
            raise ProtocolError(Reason.REPLAYED, "one collector twice in a batch")
        self.check_size(len(numbers))
        return pack_members(numbers)

    def seal_share(self, hop: int, layers: Sequence[Layer], noise: Vector) -> bytes:
        """Return a mix's sum of masks and noise, sealed to the aggregator."""
        share, key = self._add_masks(layers, noise), self._seal_key(self.hops)
        return seal(self.codebook.suite, key, share, self._info("share", hop))

    def open_share(self, aggregator: Identity, hop: int, sealed: bytes) -> Vector:
        return self._open_masks(aggregator, sealed, self._info("share", hop))

    def _seal_key(self, hop: int) -> bytes:
        card = self.route[hop]
        return card.total_key if hop == self.hops and card.total_key else card.seal_key

    def _vouched(self, hop: int, seed: bytes) -> bytes:
        return label("vouch", *self.header, hop, "") + seed
