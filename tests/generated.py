"""Generated linear models, of the kinds on which tuned kernels go wrong."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

KINDS = ("plain", "lopsided", "persistent", "redundant")


class Generated(NamedTuple):
    """x[t] = transition x[t-1] + impact e[t], and y[t] = design x[t] + errors * (standard normals)."""

    transition: np.ndarray
    impact: np.ndarray
    design: np.ndarray
    errors: np.ndarray

    def text(self, scales=None, order=None, extra=("", "")):
        """As a .mod file. `scales` multiplies the named variables, and `extra` adds variables and their equations."""
        scales, (n, k), p = scales or {}, self.impact.shape, len(self.design)
        xs, ys, es = ([f"{letter}{i}" for i in range(count)] for letter, count in (("x", n), ("y", p), ("e", k)))

        def equation(name, *parts):
            terms = [
                f"({float(c * scales.get(name, 1) / scales.get(other, 1))!r})*{other}{lag}"
                for row, names, lag in parts
                for c, other in zip(row, names, strict=True)
                if c
            ]
            return f"{name} = {' + '.join(terms) or 0};"

        equations = [equation(x, (self.transition[i], xs, "(-1)"), (self.impact[i], es, "")) for i, x in enumerate(xs)]
        equations += [equation(y, (self.design[i], xs, "")) for i, y in enumerate(ys)]
        variances = [f"var {e}; stderr {scales.get(e, 1)};" for e in es]
        variances += [f"var {y}; stderr {float(s * scales.get(y, 1))!r};" for y, s in zip(ys, self.errors, strict=True)]

        def listed(names):
            return "\n".join(names if order is None else np.random.default_rng(order).permutation(names))

        return (
            f"var {listed(xs + ys)} {extra[0]}; varexo {listed(es)};\nmodel;\n{listed(equations)}\n{extra[1]}\nend;\n"
            f"shocks; {' '.join(variances)} end; varobs {listed(ys)};"
        )

    def sample(self, periods, rng, missing=0.0):
        x, rows = np.zeros(len(self.transition)), []
        for e in rng.standard_normal((100 + periods, self.impact.shape[1])):
            x = self.transition @ x + self.impact @ e
            rows.append(self.design @ x)
        values = np.array(rows[100:]) + self.errors * rng.standard_normal((periods, len(self.design)))
        gaps = rng.random(values.shape) < missing
        gaps[-1] = False
        return pd.DataFrame(np.where(gaps, np.nan, values), columns=[f"y{i}" for i in range(len(self.design))])


def generate(rng, states, kind="plain", observables=None, noisy=None, unit_roots=0):
    """The first `unit_roots` of the transition's roots are one."""
    free = max(states * 2 // 3, 1) if kind == "redundant" else states
    roots = rng.uniform(-0.7, 0.95, free)
    if kind == "persistent":
        roots[:3] = (1 - 10.0 ** -rng.uniform(2, 5, free))[:3]
    roots[:unit_roots] = 1.0
    # Far from normal: the roots are the same, but a shock may grow many times over before it dies out.
    coupling = np.triu(rng.standard_normal((free, free)), 1) * (1.0 if kind == "lopsided" else 0.3) / free**0.5
    slow = max(unit_roots, 3 * (kind == "persistent"))
    coupling[:slow, :slow] = 0.0
    basis = linalg.qr(rng.standard_normal((free, free)))[0] * rng.uniform(0.5, 2, free)
    if kind == "lopsided":
        basis = basis * np.logspace(0, 1.2, free) @ linalg.qr(rng.standard_normal((free, free)))[0]
    transition = basis @ (np.diag(roots) + coupling) @ np.linalg.inv(basis)
    observables = observables or int(rng.integers(1, min(free, 7) + 1))
    impact = rng.standard_normal((free, int(rng.integers(observables, observables + 3))))
    if free < states:  # The others are combinations of those, and enter in their place at times.
        copies = np.vstack([np.eye(free), rng.standard_normal((states - free, free))])
        transition, impact = copies @ transition @ np.linalg.pinv(copies), copies @ impact
    noisy = rng.random() < 0.5 if noisy is None else noisy
    return Generated(
        transition, impact, rng.standard_normal((observables, states)), noisy * rng.uniform(0.1, 1, observables)
    )
