# No sampling: the posterior mode.
name: mode
