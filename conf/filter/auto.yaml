# The Kalman filter at order 1, and a particle filter at order 2.
name: auto
