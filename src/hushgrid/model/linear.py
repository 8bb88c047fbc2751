"""A sparse linear program, built from arrays and solved by HiGHS."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.solver import Settings, SolveError, Solver, Terms
from hushgrid.model.warm import AT_LOWER, BASIC, Name, WarmStart, keys_of

__all__ = ["LinearProgram", "Name", "SolveError"]

_FEWEST_FOR_PARTS = 3000


class LinearProgram:
    """Minimise cost · x subject to bounds on x and on sparse rows of x.

    Variables and rows are handled as arrays of their indexes, and arguments broadcast.
    """

    def __init__(self, first_slot: int = 0) -> None:
        self.first_slot = first_slot
        self.variable_count = 0
        self.row_count = 0
        self._variables: list[Floats] = []
        self._rows: list[Floats] = []
        self._terms: list[Floats] = []
        self._costs: list[Floats] = []
        self._guesses: list[tuple[Ints, Floats]] = []
        self._variable_names: list[tuple[Ints, Name]] = []
        self._row_names: list[tuple[Ints, Name]] = []
        self._one = self.add_variables(1, lower=1.0, upper=1.0)[0]

    def add_variables(
        self,
        shape: int | tuple[int, ...],
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        counts: ArrayLike = False,
        name: Name | None = None,
    ) -> Ints:
        """Add variables. Those that are `counts` of appliances are whole in an integer solve."""
        index = _indexes(self.variable_count, shape)
        self.variable_count += index.size
        self._variables.append(_stack(index, lower, upper, cost, counts)[1:])
        if name:
            self._variable_names.append((index, name))
        return index

    def add_rows(
        self,
        shape: int | tuple[int, ...],
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 0.0,
        name: Name | None = None,
    ) -> Ints:
        """Add constraints lower ≤ sum of terms ≤ upper, as yet without terms."""
        index = _indexes(self.row_count, shape)
        self.row_count += index.size
        self._rows.append(_stack(index, lower, upper)[1:])
        if name:
            self._row_names.append((index, name))
        return index

    def add_terms(self, rows: ArrayLike, variables: ArrayLike, factors: ArrayLike = 1.0) -> None:
        """Add factor × variable to each row. Repeated pairs add up."""
        self._terms.append(_stack(rows, variables, factors))

    def add_constants(self, rows: ArrayLike, values: ArrayLike) -> None:
        """Add a constant to each row's sum."""
        self.add_terms(rows, self._one, values)

    def add_costs(self, variables: ArrayLike, costs: ArrayLike) -> None:
        """Add to the cost of variables. Repeats add up."""
        self._costs.append(_stack(variables, costs))

    def guess_costs(self, rows: Ints, costs: Floats) -> None:
        """Say roughly what one unit more of a term in each of these equality rows will cost.

        The solver sets out from there. A poor guess takes longer, and finds the same least cost.
        """
        self._guesses.append((rows, costs))

    def solve(
        self,
        *,
        integer: bool = False,
        time_limit_s: float = 60.0,
        options: Settings | None = None,
        warm: WarmStart | None = None,
    ) -> Floats:
        """Return the optimal value of every variable. `options` are those of HiGHS.

        An integer solve that reaches a limit returns the best whole solution found. `warm`
        is for the simplex method: it sets out from what is kept there, and keeps its own optimum.

        Raises:
            SolveError: the program is infeasible or unbounded, or time ran out without a result.
        """
        lower, upper, cost, counts = np.concatenate(self._variables, axis=1)
        for costed, extra in self._costs:
            np.add.at(cost, costed.astype(np.int64), extra)
        row_lower, row_upper = np.concatenate([np.empty((2, 0)), *self._rows], axis=1)
        terms, count = self._merged_terms(), self.variable_count
        if not (np.isfinite(cost).all() and np.isfinite(terms.factors).all()):
            raise SolveError("a cost or coefficient is not finite")
        settings = {"time_limit": time_limit_s, **(options or {})}
        by_simplex = not integer and settings.get("solver") != "ipm"
        warm = warm if by_simplex else None
        keys = self._keys() if warm else np.zeros(0, np.int64)
        last = warm.take(keys) if warm else None

        # An equality row's sum is fixed, so charging for it adds only a constant. An integer solve
        # measures its gap against the whole cost, which the constant would change.
        charge = np.zeros(self.row_count)
        for rows, guess in () if integer else self._guesses:
            charge[rows] = guess
            if last:
                recalled = rows[last.known[count + rows]]
                charge[recalled] = last.marginal_cost[count + recalled]
        cost += np.bincount(terms.variables, charge[terms.rows] * terms.factors, count)

        bounds = np.concatenate([lower, row_lower]), np.concatenate([upper, row_upper])
        solver = Solver(cost, terms, *bounds, (counts != 0) & integer, settings)
        if last:
            unknown = np.where(np.arange(len(keys)) < count, AT_LOWER, BASIC)
            solver.start_from(np.where(last.known, last.status, unknown))
        if by_simplex and self._guesses and count >= _FEWEST_FOR_PARTS:
            # Without these rows the program falls into parts that are quick to solve.
            solver.start_without(np.unique(np.concatenate([rows for rows, _ in self._guesses])))
        values, duals = solver.run()
        if warm:
            marginal_cost = np.concatenate([np.zeros(count), charge - duals])
            warm.keep(keys, solver.status(values), marginal_cost)
        return values

    def _merged_terms(self) -> Terms:
        """SciPy's sparse arrays would do this, but their checks slow a small program."""
        rows, variables, factors = np.concatenate([np.empty((3, 0)), *self._terms], axis=1)
        places = (variables * self.row_count + rows).astype(np.int64)
        # Terms come in long sorted runs, which this kind of sort merely merges.
        order = places.argsort(kind="stable")
        places, first = places[order], np.ones(len(order), np.bool_)
        first[1:] = places[1:] != places[:-1]
        sums = np.bincount(first.cumsum() - 1, factors[order])
        kept = order[first][sums != 0]
        return Terms(variables[kept].astype(np.int64), rows[kept].astype(np.int64), sums[sums != 0])

    def _keys(self) -> Ints:
        variables = keys_of(self._variable_names, self.variable_count, self.first_slot)
        rows = keys_of(self._row_names, self.row_count, self.first_slot)
        return np.concatenate([variables, -rows])


def _indexes(first: int, shape: int | tuple[int, ...]) -> Ints:
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    return np.arange(first, first + count, dtype=np.int64).reshape(shape)


def _stack(*columns: ArrayLike) -> Floats:
    stacked = np.empty((len(columns), *np.broadcast(*columns).shape))
    for index, column in enumerate(columns):
        stacked[index] = column
    return stacked.reshape(len(columns), -1)
