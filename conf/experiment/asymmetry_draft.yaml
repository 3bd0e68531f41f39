# @package _global_
# Estimation and predictive checks of an_schorfheide, as in the 2011 draft
defaults:
  - override /data: aruoba2011

study: predictive
qar: {form: raw}
predictive: {estimate: mean}
paper:
  when: {model.name: an_schorfheide, model.file: null}
  set: {published: aruoba2011, qar.prior_from: 1974Q1, data.window: "1984Q1:2010Q4", data.measurement_error_share: 0.1}
  grids:
    - model.order: [1, 2]
