"""Check raydsge on every .mod file under a folder: `python -m experiments.collection FOLDER`.

Solutions and the diffuse start are compared with Debian's Dynare. Likelihoods, smoothers and forecasts are compared
with their plain twins, on simulated data. Dynare runs each file's MATLAB code, on a copy, so give it only files that
you trust.
"""
