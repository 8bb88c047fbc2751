"""The one error that a peer's bytes can cause."""

from enum import StrEnum


class Reason(StrEnum):
    """Why a packet was dropped. Nodes count their drops under these names."""

    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    VERSION = "version"
    FORGED = "forged"
    MISADDRESSED = "misaddressed"
    REPLAYED = "replayed"
    STALE = "stale"
    DOWNGRADE = "downgrade"
    OVER_LIMIT = "over_limit"
    SMALL_BATCH = "small_batch"


class ProtocolError(Exception):
    """A peer sent something that must be dropped. A caller's own misuse raises ValueError."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason
        self.detail = detail
