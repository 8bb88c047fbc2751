"""A node's durable state: dictionaries that remember what changed, and do no I/O."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from hushgrid.errors import InputError
from hushgrid.protocol.errors import ProtocolError

K = TypeVar("K")
V = TypeVar("V")

Rows = Mapping[str, Mapping[Any, Any]]
"""Plain data, by table and key."""


class Change(NamedTuple):
    table: str
    key: Any
    value: Any
    """None deletes the row."""


def _same(value: Any) -> Any:
    return value


class Table(dict[K, V]):
    """Change it only by assignment, `del` and `remove`; `touch` a value changed in place."""

    __slots__ = ()

    def touch(self, key: K) -> None:
        """Nothing need be noted in a table that is not stored."""

    def remove(self, unwanted: Callable[[K, V], bool]) -> list[V]:
        """Delete the rows for which `unwanted(key, value)` holds, and return their values."""
        doomed = [(key, value) for key, value in self.items() if unwanted(key, value)]
        for key, _ in doomed:
            del self[key]
        return [value for _, value in doomed]


class _StoredTable(Table[K, V]):
    __slots__ = ("changed", "encode")

    def __init__(self, rows: Mapping[K, V], encode: Callable[[V], Any]) -> None:
        super().__init__(rows)
        self.encode = encode
        self.changed: set[K] = set()

    def touch(self, key: K) -> None:
        self.changed.add(key)

    def __setitem__(self, key: K, value: V) -> None:
        super().__setitem__(key, value)
        self.changed.add(key)

    def __delitem__(self, key: K) -> None:
        super().__delitem__(key)
        self.changed.add(key)


class State:
    """The tables of one node. Given stored `rows`, even empty ones, it tracks changes."""

    def __init__(self, rows: Rows | None = None, place: str = "state") -> None:
        self._place = place
        self._stored = dict(rows or {})
        self._tracked = rows is not None
        self._tables: dict[str, _StoredTable[Any, Any]] = {}
        self.fields: Table[str, Any] = self.table("vars")
        """The rows behind every `Stored` field."""

    def table(
        self,
        name: str,
        decode: Callable[[Any], V] = _same,
        encode: Callable[[V], Any] = _same,
    ) -> Table[Any, V]:
        """Open a table, whose values are stored as `encode` makes them.

        Raises:
            InputError: `decode` cannot read a stored row.
        """
        if not self._tracked:
            return Table()
        try:
            rows = {key: decode(value) for key, value in self._stored.pop(name, {}).items()}
        except (LookupError, TypeError, ValueError, ProtocolError) as error:
            raise InputError(
                f"{self._place}: the database is damaged: its table {name} has a row that "
                f"cannot be read ({error!r:.100})"
            ) from None
        table = self._tables[name] = _StoredTable(rows, encode)
        return table

    def take_changes(self) -> Iterator[Change]:
        """Yield what must be stored before anything that the node has returned is sent."""
        for name, table in self._tables.items():
            while table.changed:
                key = table.changed.pop()
                yield Change(name, key, table.encode(table[key]) if key in table else None)


class _Stateful(Protocol):
    @property
    def state(self) -> State: ...


class Stored(Generic[V]):
    """A durable field of an object that has a `state`. Assign to it; never change it in place.

    Its name, without leading underscores, is its key in the database, so it is part of the schema
    and must be unique within a node.
    """

    def __init__(self, default: V) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = name.lstrip("_")

    def __get__(self, holder: _Stateful, owner: type | None = None) -> V:
        value: V = holder.state.fields.get(self._key, self._default)
        return value

    def __set__(self, holder: _Stateful, value: V) -> None:
        holder.state.fields[self._key] = value
