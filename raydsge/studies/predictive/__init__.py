"""Posterior predictive checks with quadratic autoregressions, after Aruoba, Bocola and Schorfheide (2017)."""
