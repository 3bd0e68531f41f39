# @package _global_
# The same on 250 quarters simulated from Hansen's model with its AR(1)
defaults:
  - override /model: hansen
  - override /data: simulated

study: arma_shocks
sampler: {chains: 4}
paper:
  when: {model.name: hansen, model.file: null}
  set: {published: meyergohde2015}
