"""The states of an appliance, the moves between them, and the rule that picks a move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import COIN_RANGE

MAX_STATES = 4096
_OUT_OF_REACH = 1 << 60


class Move(NamedTuple):
    """One slot's action. It is called when rank × COIN_RANGE + coin is below its threshold.

    Moves that share a threshold are called in order of rank, so only one rank is left to chance.
    """

    to: int
    power_w: int
    threshold: int = 0
    rank: int = 0


class State(NamedTuple):
    moves: Sequence[Move]
    """In order of rising power. The first is what remains when no other is called."""
    need_slots: int
    """The fewest slots in which the job can be completed from here."""
    fastest: int
    """The move of an appliance that is late or unmanaged; it rests once the job is complete."""


class StateGraph:
    """Tables over states × moves. `at_rest` holds the thresholds that stand in for silence."""

    def __init__(self, states: Sequence[State], at_rest: Sequence[int]) -> None:
        self.size = len(states)
        self.at_rest = np.array(at_rest, dtype=np.int64)
        self.need_slots = np.array([state.need_slots for state in states], dtype=np.int64)
        self.fastest = np.array([state.fastest for state in states], dtype=np.int64)
        move_count = np.array([len(state.moves) for state in states])
        self.width = int(move_count.max())
        table = np.zeros((self.size, self.width, len(Move._fields)), dtype=np.int64)
        for index, state in enumerate(states):
            table[index, : len(state.moves)] = state.moves
        self.to, power_w, self.threshold, self.rank = np.moveaxis(table, 2, 0).copy()
        self.power_kw: Floats = power_w / 1000

        move = np.arange(self.width)
        exists = move < move_count[:, None]
        self._settled: Bools = (self.need_slots == 0) & (move_count == 1)
        self._is_fastest = move == self.fastest[:, None]
        self._need_after = np.where(exists, self.need_slots[self.to], _OUT_OF_REACH)
        self._bar: Ints = np.where(exists & (move > 0), self.rank * COIN_RANGE, _OUT_OF_REACH)
        # Any called move beats any other; the highest called wins, else the lowest uncalled.
        self._merit_called, self._merit_uncalled = self.width + 1 + move, self.width - move

    def finished(self, state: Ints, overdue: Bools) -> Bools:
        """Whether the job is complete, and there is no time or no way to do more."""
        return np.where(overdue, self.need_slots[state] == 0, self._settled[state])

    def allowed(self, state: Ints, left_slots: Ints) -> Bools:
        """Return the moves that keep the deadline, or the fastest if none does."""
        late = np.maximum(self.need_slots[state], 1) > left_slots
        in_time = self._need_after[state] < left_slots[..., None]
        return np.where(late[..., None], self._is_fastest[state], in_time)

    def choose(
        self, cluster: Ints, state: Ints, left_slots: Ints, command: Ints | None, coins: Ints
    ) -> Ints:
        """Return the move that each appliance makes."""
        called = coins[:, None] < self._margin(cluster, state, command)
        merit = np.where(called, self._merit_called, self._merit_uncalled)
        move: Ints = (merit * self.allowed(state, left_slots)).argmax(axis=1)
        return move

    def chances(self, cluster: Ints, state: Ints, left_slots: Ints, command: Ints | None) -> Floats:
        """Return the probability of each outcome of `choose` under a fair coin."""
        allowed = self.allowed(state, left_slots)
        called = np.clip(self._margin(cluster, state, command) / COIN_RANGE, 0, 1) * allowed
        called[np.arange(len(state)), allowed.argmax(axis=1)] = 1
        at_least = np.maximum.accumulate(called[:, ::-1], axis=1)[:, ::-1]
        return -np.diff(at_least, axis=1, append=0) * allowed

    def flat_out_kw(self, state: Ints, slots: int) -> Floats:
        """Return appliances × slots: the load of making the fastest move in every slot."""
        load_kw = np.zeros((len(state), slots))
        for slot in range(min(slots, int(self.need_slots.max()))):
            move = self.fastest[state]
            load_kw[:, slot] = self.power_kw[state, move]
            state = self.to[state, move]
        return load_kw

    def _margin(self, cluster: Ints, state: Ints, command: Ints | None) -> Ints:
        index = self.threshold[state]
        heard: Ints = (
            self.at_rest[index]
            if command is None
            else command[cluster[:, None] * len(self.at_rest) + index]
        )
        return heard - self._bar[state]
