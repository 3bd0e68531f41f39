# @package _global_
# A small nonlinear estimation sweep on the embedded US data
defaults:
  - override /data: us_macro

data:
  measurement_error_share: 0.1

grid:
  data.window: ["1960Q1:1979Q2", "1984Q1:2007Q4"]
  model.order: [1, 2]
