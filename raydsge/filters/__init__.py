"""Likelihoods: the Kalman filter, and particle filters on the pruned second-order rule."""
