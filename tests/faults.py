"""Putting a fault into the Kalman kernel's value, and a small model to try it on."""

import numpy as np

from raydsge.filters import arma_likelihood, linear
from raydsge.filters.arma_likelihood import ArmaLikelihood
from raydsge.filters.likelihood import Likelihood
from raydsge.report.canvas import Drawing
from raydsge.stages.audit import Audit

MODEL = """
var y z; varexo e; parameters rho;
rho = 0.2;
model; y = z; z = rho*z(-1) + e; end;
varobs y;
shocks; var e; stderr 1; var y; stderr 0.3; end;
estimated_params; rho, 0.2, 0.01, 0.99, beta_pdf, 0.5, 0.2; end;
"""
OWN = ["model.file=my.mod", "data.file=my.csv", "scale=smoke"]


def write_inputs(folder, model=MODEL):
    """The posterior of rho has a mean of about 0.6 and a standard deviation of about 0.1."""
    y = np.random.default_rng(3).standard_normal(40)
    for t in range(1, len(y)):
        y[t] += 0.7 * y[t - 1]
    (folder / "my.mod").write_text(model)
    np.savetxt(folder / "my.csv", y, header="y", comments="")


def put_fault(patch, fault):
    """`fault` takes the model's rho and the right log-likelihood, and gives the kernel's."""
    kernel, arma_kernel, call = linear.kalman_log_likelihood, arma_likelihood.kalman_log_likelihood, {}

    def noting(owner, rho):
        evaluate = owner.__call__

        def noted(self, *arguments):
            call["rho"] = rho(self, *arguments)
            return evaluate(self, *arguments)

        patch.setattr(owner, "__call__", noted)

    noting(Likelihood, lambda self, values, rng: values[self.model.parameters.position("rho")])
    noting(ArmaLikelihood, lambda self, structure, orders, partials, sigmas: partials[0, 0, 0])
    patch.setattr(linear, "kalman_log_likelihood", lambda *a: fault(call["rho"], kernel(*a)))
    patch.setattr(arma_likelihood, "kalman_log_likelihood", lambda *a: fault(call["rho"], arma_kernel(*a)))


def switch_off_the_audit(patch):
    async def visit(*_):
        pass

    patch.setattr(Audit, "start", lambda *_: None)
    patch.setattr(Audit, "visit", visit)
    patch.setattr(Audit, "summary", lambda self: ({}, "There was no audit."))


def skip_drawing(patch):
    """Drawing the figures takes most of a small study's time."""
    patch.setattr(Drawing, "png", lambda self: b"")
