# @package _global_
# Steady state, stability, moments and impulse responses
study: solve
