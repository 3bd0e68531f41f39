"""A model as data: equations and their derivatives, parameters, priors and the steady state."""
