import numpy as np
import pytest

from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.samplers.mode import find_mode
from raydsge.stages.estimation import Sampling
from raydsge.stages.jobs import ComputeJob
from tests.samplers.posteriors import conjugate
from tests.support import REFERENCE


def run(job, seconds):
    step, count = job.advance(None, seconds), 1
    while step.done < job.total:
        step, count = job.advance(step.state, seconds), count + 1
    return step.state, count


def noisy_sum(target, rng):
    return {"total": sum(target.evaluate(rng.standard_normal(4), rng).log_density for _ in range(30))}


def peak(target, rng):
    return {"peak": find_mode(target, np.ones((1, 4)), rng).parameters.tolist()}


@pytest.mark.parametrize(("function", "noise"), [(noisy_sum, 1.0), (peak, 0.0)])
def test_a_paused_computation_gives_the_uninterrupted_result(function, noise):
    job = ComputeJob(conjugate(noise), function, (0, "test", 0))
    (whole, _), (paused, steps) = run(job, 1e9), run(job, 0.0 if noise else 1e-3)
    assert steps > 1
    assert paused == whole


def test_the_order_of_estimated_parameters_does_not_matter(tmp_path):
    text = (REFERENCE / "an_schorfheide.mod").read_text()
    first = text.index("estimated_params;\n") + len("estimated_params;\n")
    last = text.index("end;", first)
    (tmp_path / "reversed.mod").write_text(
        text[:first] + "".join(text[first:last].splitlines(True)[::-1]) + text[last:]
    )
    points = []
    for file, step in ((REFERENCE / "an_schorfheide.mod", 1), (tmp_path / "reversed.mod", -1)):
        study = Sampling(
            expand(["experiment=estimate", "data=us_macro", f"model.file={file}"]).cells[0].settings, Inputs()
        )
        target = study.problem.target(study.method)
        z = target.coordinates(study.problem.prior.start) + np.linspace(0, 0.1, 13)[::step]
        points.append(target.evaluate(z, np.random.default_rng()))
    assert points[0] == pytest.approx(points[1])
