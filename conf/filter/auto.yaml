# The Kalman filter at order 1, and the guided filter at order 2.
name: auto
