"""What HiGHS says and does besides solving."""

import highspy
import numpy as np
import pytest

from hushgrid.model.linear import LinearProgram, Name, SolveError
from hushgrid.model.warm import WarmStart


def program(factor=1.0):
    linear = LinearProgram()
    linear.add_terms(linear.add_rows(1, lower=2, upper=2), linear.add_variables(1, cost=1), factor)
    return linear


def test_it_solves_in_a_process_whose_pool_has_other_threads():
    highspy.Highs.resetGlobalScheduler(True)
    try:
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.addVar(0, 1)
        assert other.run() == highspy.HighsStatus.kOk
        assert program().solve()[-1] == pytest.approx(2)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_a_refused_option_or_program_is_an_error():
    with pytest.raises(ValueError, match="refuses the option no_such"):
        program().solve(options={"no_such": 1})
    with pytest.raises(SolveError, match="refuses the program"):
        program(1e20).solve()


@pytest.mark.parametrize("guess", [-50.0, -2.0, 50.0])
@pytest.mark.parametrize("bystanders", [0, 10_000])
def test_a_guess_of_a_rows_cost_does_not_move_the_optimum(guess, bystanders):
    program = LinearProgram()
    program.add_variables(bystanders, cost=1.0)
    sources = program.add_variables(3, upper=[np.inf, 4.0, 4.0], cost=[3.0, 1.0, 2.0])
    demand = program.add_rows(1, lower=6.0, upper=6.0, name=Name("demand"))
    program.add_terms(demand, sources)
    program.guess_costs(demand, np.array([guess]))
    warm = WarmStart()
    assert program.solve(options={"presolve": "off"}, warm=warm)[sources] == pytest.approx(
        [0, 4, 2]
    )
    # A term of 1 more spares a unit of the last source that is in use.
    marginal_cost = warm.take(program._keys()).marginal_cost
    assert marginal_cost[program.variable_count + demand] == pytest.approx([-2.0])
