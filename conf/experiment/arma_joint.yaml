# @package _global_
# The orders of an_schorfheide's shocks together with its parameters, on the embedded data
defaults:
  - override /data: us_macro

study: arma_shocks
sampler: {chains: 4}
arma: {joint: true}
paper:
  when: {model.name: an_schorfheide, model.file: null, data.name: us_macro, data.file: null}
  set: {data.window: "1984Q1:2007Q4", data.measurement_error_share: 0.1}
