"""The plain twins of the tuned kernels: each textbook recursion in a few lines of NumPy.

A twin explains its kernel, tests it on generated models, and audits it during a user's run.
"""
