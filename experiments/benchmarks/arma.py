"""Reversible jump: a whole draw against one of statsmodels' likelihoods, its mixing, and a draw for Hansen's model."""

import asyncio

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from experiments.benchmarks.cases import US_DATA
from experiments.benchmarks.measure import Row, ratio
from raydsge.numerics.streams import stream
from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.samplers.diagnostics import effective_size
from raydsge.samplers.jump import SeriesTarget
from raydsge.samplers.jump_moves import Moves
from raydsge.stages.inline import InlineRunner
from raydsge.stages.jump_chains import BLOCK, jump_block
from raydsge.studies.arma.orders import ArmaOrders
from raydsge.timeseries import arma
from raydsge.timeseries.autoregression import innovation_share

# The paper's estimates for US growth, and for its HP cycle.
_PROCESSES = [([0.3184, 0.1297], []), ([0.6027, 0.5304, 0.0861, -0.4196], [0.3786, -0.2556, -0.5812, -0.2706, -0.2154])]


def run():
    for ar, ma in _PROCESSES:
        orders, partials = np.array([len(ar), len(ma)]), np.zeros((2, 10))
        partials[0, : len(ar)], partials[1, : len(ma)] = ar, np.negative(ma)
        for row in partials:
            innovation_share(row)
        y = arma.simulate(orders, partials, 250, stream(0))
        target = SeriesTarget(Moves(len(ar), len(ar), len(ma), len(ma), 250.0), y, 1.0)
        start = {"orders": orders[np.newaxis], "partials": partials[np.newaxis], "x": np.ones(1)}
        theirs, point = ARIMA(y, order=(len(ar), 0, len(ma)), trend="n"), np.array([*ar, *ma, 1.0])
        value, own = ratio(
            lambda t=target, s=start: jump_block(t, s, 0, (0, "", 0), {}, 0), lambda m=theirs, x=point: m.loglike(x)
        )
        name = f"One whole draw at ARMA({len(ar)},{len(ma)}), faster than ARIMA.loglike"
        yield Row(name, BLOCK / value, "x", 20, 100, True, f"{own / BLOCK * 1e6:.1f} us")

    for series in ("growth", "cycle") if US_DATA.exists() else ():
        rates = []
        for proposal in ("mixed", "paper"):
            words = ["experiment=arma_orders", f"data.file={US_DATA}", f"series={series}", "data.window=1948Q2:2013Q3"]
            settings = expand([*words, f"arma.proposal={proposal}", "sampler.draws=500000"]).cells[0].settings
            runner = InlineRunner()
            orders = asyncio.run(ArmaOrders(settings, Inputs()).sample(runner)).orders[:, :, 0]
            rates.append(min(effective_size(1.0 * orders[..., i]) for i in range(2)) / runner.seconds["jump chains"])
        name = f"Effective draws of the orders a second, against the paper's move: {series}"
        yield Row(name, rates[0] / rates[1], "x", detail=f"{rates[0]:.0f} and {rates[1]:.1f}")
