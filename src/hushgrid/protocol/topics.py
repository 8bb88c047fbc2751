"""MQTT topic names. Names are restricted (see `schema.Name`), so none can hold a wildcard."""

from hushgrid.protocol.schema import check_name

VERSION = 1


class Topics:
    """The topics of one programme. Pass "+" for a home to get a subscription filter."""

    def __init__(self, programme: str) -> None:
        self.root = f"hushgrid/{VERSION}/{check_name(programme)}"
        self.roster = f"{self.root}/roster"
        self.aggregator = f"{self.root}/aggregator"
        self.dispatch = f"{self.root}/dispatch"
        self.receipts = f"{self.root}/receipts"

    def enrolment(self, collector: str) -> str:
        return f"{self.root}/enrolment/{collector}"

    def inbox(self, collector: str) -> str:
        return f"{self.root}/inbox/{collector}"

    def post(self, link_key_hex: str) -> str:
        """Where the authority leaves the latest grant for a member's keys."""
        return f"{self.root}/post/{link_key_hex}"

    def probe(self, member: str) -> str:
        """Where a member can try what size of packet a broker carries."""
        return f"{self.root}/probe/{member}"

    def neighbourhood(self, collector: str) -> str:
        """The prefix of every topic between a collector and its homes."""
        return f"{self.root}/n/{collector}/"

    def local_roster(self, collector: str) -> str:
        return f"{self.neighbourhood(collector)}roster"

    def local_dispatch(self, collector: str) -> str:
        return f"{self.neighbourhood(collector)}dispatch"

    def up(self, collector: str, home: str) -> str:
        return f"{self.neighbourhood(collector)}up/{home}"

    def down(self, collector: str, home: str) -> str:
        return f"{self.neighbourhood(collector)}down/{home}"

    def meter(self, collector: str, home: str) -> str:
        return f"{self.neighbourhood(collector)}meter/{home}"
