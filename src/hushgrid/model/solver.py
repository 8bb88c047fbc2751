"""The calls to HiGHS. It is imported late, because homes use this package and never solve."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.warm import AT_LOWER, AT_UPPER, BASIC

Settings = Mapping[str, str | int | float]

_LARGEST_COST = 100.0
_BOUND_TOLERANCE = 1e-7


class SolveError(Exception):
    """The solver found no optimum."""


class Terms(NamedTuple):
    """A sparse matrix, sorted by variable, with no place twice and no zero."""

    variables: Ints
    rows: Ints
    factors: Floats


class Solver:
    """One program in HiGHS. `lower`, `upper` and a status run over the variables, then the rows.

    Raises:
        SolveError: HiGHS refuses the program.
        ValueError: it refuses a setting.
    """

    def __init__(
        self,
        cost: Floats,
        terms: Terms,
        lower: Floats,
        upper: Floats,
        whole: Bools,
        settings: Settings,
    ) -> None:
        import highspy

        self._terms, self._lower, self._upper = terms, lower, upper
        self._variable_count = count = len(cost)
        self._is_integer = bool(whole.any())
        # The solver's tolerances are absolute, and a slot's energy may cost very little.
        self._scale = _LARGEST_COST / (np.abs(cost).max() or 1.0)
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {"output_flag": False, "threads": 1, **settings}.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS refuses the option {name} = {value}")
        passed = highs.passModel(
            count,
            len(lower) - count,
            len(terms.factors),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost * self._scale,
            lower[:count],
            upper[:count],
            lower[count:],
            upper[count:],
            terms.variables.searchsorted(np.arange(count + 1)).astype(np.int32),
            terms.rows.astype(np.int32),
            terms.factors,
            whole.astype(np.int32),
        )
        if passed == highspy.HighsStatus.kError:
            raise SolveError("HiGHS refuses the program")

    def start_from(self, status: Ints) -> None:
        """Set out from these statuses. HiGHS makes a basis of them if they are not one."""
        import highspy

        kinds = highspy.HighsBasisStatus
        theirs = np.empty(3, object)
        theirs[[AT_LOWER, BASIC, AT_UPPER]] = kinds.kLower, kinds.kBasic, kinds.kUpper
        basis, count = highspy.HighsBasis(), self._variable_count
        basis.col_status = theirs[status[:count]].tolist()
        basis.row_status = theirs[status[count:]].tolist()
        basis.alien = True
        self._highs.setBasis(basis)

    def start_without(self, rows: Ints) -> None:
        """Set out from the optimum of the program that lacks these rows."""
        places = self._variable_count + rows
        for row in rows.tolist():
            self._highs.changeRowBounds(row, -np.inf, np.inf)
        self._highs.run()
        for row, lower, upper in zip(rows, self._lower[places], self._upper[places], strict=True):
            self._highs.changeRowBounds(row, lower, upper)

    def run(self) -> tuple[Floats, Floats]:
        """Return the variables' values and the rows' duals. Raises SolveError."""
        import highspy

        highs, outcomes = self._highs, highspy.HighsModelStatus
        ran = highs.run()
        if ran == highspy.HighsStatus.kError and highs.getModelStatus() == outcomes.kNotset:
            # A process has one pool of threads, and someone has made it with another number.
            highs.setOptionValue("threads", 0)
            ran = highs.run()
        status = highs.getModelStatus()
        usable = status == outcomes.kOptimal or (
            self._is_integer
            and status in (outcomes.kTimeLimit, outcomes.kSolutionLimit)
            and highs.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)
        )
        if ran == highspy.HighsStatus.kError or not usable:
            raise SolveError(highs.modelStatusToString(status))
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual) / self._scale

    def status(self, values: Floats) -> Ints:
        """Return the basis of the simplex method's optimum, at which the variables had `values`."""
        # Worked out here, since HiGHS would make a Python object of every status.
        terms, count = self._terms, self._variable_count
        sums = np.bincount(
            terms.rows, terms.factors * values[terms.variables], len(self._lower) - count
        )
        raised = np.concatenate([values, sums]) > self._lower + _BOUND_TOLERANCE
        status = np.where(raised, AT_UPPER, AT_LOWER)
        basic = self._highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        status[np.where(basic < 0, count - 1 - basic, basic)] = BASIC
        return status
