# @package _global_
# The raw QAR and its Gibbs sampler on three US series, as in the 2011 draft
defaults:
  - override /data: aruoba2011

study: qar
sampler: {chains: 4}
qar: {form: raw}
paper:
  when: {series: null}
  set: {published: aruoba2011, qar.prior_from: 1974Q1, data.window: "1984Q1:2010Q4"}
  grids:
    - series: [ygr, infl, ffr]
