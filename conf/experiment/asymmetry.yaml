# @package _global_
# Nonlinear estimation, predictive checks and overrides, for asymmetric_nk or your model
defaults:
  - override /model: asymmetric_nk
  - override /data: aruoba2017

study: predictive
paper:
  when: {model.name: asymmetric_nk, model.file: null}
  set: {published: aruoba2017, qar.prior_from: 1955Q1, data.measurement_error_share: 0.1}
  grids:
    - data.window: ["1960Q1:2007Q4", "1984Q1:2007Q4"]
      model.order: [1, 2]
      override: none
    - data.window: "1960Q1:2007Q4"
      model.order: 2
      override: [psi_p=psi_w=0, psi_p=psi_w=300]
