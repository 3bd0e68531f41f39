"""Perturbation solutions of first and second order."""
