"""A sparse linear program, built from arrays and solved by HiGHS."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hushgrid.model.arrays import Floats, Ints

_LARGEST_COST = 100.0
_FEWEST_FOR_WARM_START = 3000


class SolveError(Exception):
    """The solver found no optimum."""


class LinearProgram:
    """Minimise cost · x subject to bounds on x and on sparse rows of x.

    Variables and rows are handled as arrays of their indexes, and arguments broadcast.
    """

    def __init__(self) -> None:
        self.variable_count = 0
        self.row_count = 0
        self._variables: list[Floats] = []
        self._rows: list[Floats] = []
        self._terms: list[Floats] = []
        self._costs: list[Floats] = []
        self._guesses: dict[int, float] = {}
        self.row_costs: Floats = np.zeros(0)
        """After a solve that is not integer, what `guess_costs` should have said of each row."""
        self._one = self.add_variables(1, lower=1.0, upper=1.0)[0]

    @property
    def is_large(self) -> bool:
        """Whether a warm start is worth its cost."""
        return self.variable_count >= _FEWEST_FOR_WARM_START

    def add_variables(
        self,
        shape: int | tuple[int, ...],
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        counts: ArrayLike = False,
    ) -> Ints:
        """Add variables. Those that are `counts` of appliances are whole in an integer solve."""
        index = _indexes(self.variable_count, shape)
        self.variable_count += index.size
        self._variables.append(_stack(index, lower, upper, cost, counts)[1:])
        return index

    def add_rows(
        self, shape: int | tuple[int, ...], *, lower: ArrayLike = 0.0, upper: ArrayLike = 0.0
    ) -> Ints:
        """Add constraints lower ≤ sum of terms ≤ upper, as yet without terms."""
        index = _indexes(self.row_count, shape)
        self.row_count += index.size
        self._rows.append(_stack(index, lower, upper)[1:])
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
        self._guesses.update(zip(rows.tolist(), costs.tolist(), strict=True))

    def solve(
        self,
        *,
        integer: bool = False,
        time_limit_s: float = 60.0,
        options: Mapping[str, str | int | float] | None = None,
    ) -> Floats:
        """Return the optimal value of every variable. `options` are those of HiGHS.

        An integer solve that reaches a limit returns the best whole solution found.

        Raises:
            SolveError: the program is infeasible or unbounded, or time ran out without a result.
        """
        # Imported here because homes use this package and never solve.
        import highspy
        from scipy.sparse import csc_array

        lower, upper, cost, counts = np.hstack(self._variables)
        for costed, extra in self._costs:
            np.add.at(cost, costed.astype(np.int64), extra)
        row_lower, row_upper = np.hstack([np.empty((2, 0)), *self._rows])
        rows, variables, factors = np.hstack([np.empty((3, 0)), *self._terms])
        if not (np.isfinite(cost).all() and np.isfinite(factors).all()):
            raise SolveError("a cost or coefficient is not finite")
        # The solver's tolerances are absolute, and a slot's energy may cost very little.
        scale = _LARGEST_COST / (np.abs(cost).max() or 1.0)
        matrix = csc_array(
            (factors, (rows.astype(np.int32), variables.astype(np.int32))),
            shape=(self.row_count, self.variable_count),
        )
        matrix.eliminate_zeros()
        # An equality row's sum is fixed, so charging for it adds only a constant. An integer solve
        # measures its gap against the whole cost, which the constant would change.
        guesses = {} if integer else self._guesses
        row_cost = np.zeros(self.row_count)
        row_cost[list(guesses)] = list(guesses.values())
        cost += row_cost @ matrix
        cost *= scale
        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        failed = highspy.HighsStatus.kError
        settings: dict[str, str | int | float]
        settings = {"output_flag": False, "threads": 1, "time_limit": time_limit_s}
        settings = {**settings, **(options or {})}
        for name, value in settings.items():
            if solver.setOptionValue(name, value) == failed:
                raise ValueError(f"HiGHS refuses the option {name} = {value}")
        passed = solver.passModel(
            self.variable_count,
            self.row_count,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost,
            lower,
            upper,
            row_lower,
            row_upper,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            (counts * integer).astype(np.int32),
        )
        if passed == failed:
            raise SolveError("HiGHS refuses the program")
        if guesses and self.is_large and settings.get("solver") != "ipm":
            # Without these rows the program falls into parts that are quick to solve, and their
            # optimum is a warm start.
            for row in guesses:
                solver.changeRowBounds(row, -np.inf, np.inf)
            solver.run()
            for row in guesses:
                solver.changeRowBounds(row, row_lower[row], row_upper[row])
        ran = solver.run()
        if ran == failed and solver.getModelStatus() == highspy.HighsModelStatus.kNotset:
            # A process has one pool of threads, and someone has made it with another number.
            solver.setOptionValue("threads", 0)
            ran = solver.run()
        status = solver.getModelStatus()
        limits = highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kSolutionLimit
        feasible = solver.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)
        usable = integer and status in limits and feasible
        if ran == failed or (status != highspy.HighsModelStatus.kOptimal and not usable):
            raise SolveError(solver.modelStatusToString(status))
        solution = solver.getSolution()
        if not integer:
            self.row_costs = row_cost - np.array(solution.row_dual) / scale
        return np.array(solution.col_value, dtype=np.float64)


def _indexes(first: int, shape: int | tuple[int, ...]) -> Ints:
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    return np.arange(first, first + count, dtype=np.int64).reshape(shape)


def _stack(*columns: ArrayLike) -> Floats:
    stacked = np.empty((len(columns), *np.broadcast(*columns).shape))
    for index, column in enumerate(columns):
        stacked[index] = column
    return stacked.reshape(len(columns), -1)
