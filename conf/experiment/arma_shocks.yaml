# @package _global_
# The ARMA orders of a model's shocks, for Hansen's model on US GDP or for yours
defaults:
  - override /model: hansen
  - override /data: meyergohde2015

study: arma_shocks
sampler: {chains: 4}
paper:
  when: {model.name: hansen, model.file: null, data.name: fred}
  set:
    published: meyergohde2015
    data.window: "1948Q1:2013Q3"
    arma.hp: 1600
    report.variables: [y, c, x, l, k, z]
    report.periods: 40
