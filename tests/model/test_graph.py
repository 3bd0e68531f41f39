import casadi as ca
import numpy as np

from raydsge.model.steady_state import SteadyState
from tests.support import dsge


def chain(count):
    names = [f"x{i}" for i in range(count)]
    equations = [f"x{i} = 0.5*x{i}(-1) + 0.2*cos(x{i - 1}) + 0.1*x{i}(+1);" for i in range(1, count)]
    return dsge(f"var {' '.join(names)}; varexo e; model; x0 = 1 + e; {' '.join(equations)} end;")


def held(graph):
    """The graph's instructions and the elements of its arrays, which are nearly all of a model's memory."""
    parts = vars(graph).values()
    return sum(part.n_instructions() for part in parts if isinstance(part, ca.Function)) + sum(
        part.size for part in parts if isinstance(part, np.ndarray)
    )


def test_a_model_grows_in_proportion_to_its_equations():
    assert held(chain(200).graph) < 4.1 * held(chain(50).graph)


def test_the_sparse_jacobian_leads_to_the_steady_state():
    model, expected = chain(50), [1.0]
    for _ in range(49):
        expected.append(0.5 * np.cos(expected[-1]))
    steady = SteadyState(model)
    assert steady.find(model.calibration) and np.allclose(steady.levels, expected, rtol=1e-12)
