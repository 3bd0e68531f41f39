# @package _global_
# How often the posterior mode, AIC, AICC and SC find the orders of simulated series
defaults:
  - arma_orders

study: arma_monte_carlo
