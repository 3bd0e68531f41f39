# The Kalman filter at order 1. At order 2, trials choose the guided, the robust or the bootstrap filter.
name: auto
