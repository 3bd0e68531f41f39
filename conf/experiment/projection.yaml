# @package _global_
# A model's Galerkin solution, with its Euler errors beside those of orders 1 and 2
defaults:
  - override /model: pichler

study: projection
