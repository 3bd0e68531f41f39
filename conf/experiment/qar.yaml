# @package _global_
# A quadratic autoregression of series=COLUMN, or of four US series on five windows
defaults:
  - override /data: aruoba2017

study: qar
sampler: {chains: 4}
paper:
  when: {series: null}
  set: {published: aruoba2017, qar.prior_from: 1955Q1}
  grids:
    - data.window: ["1960Q1:1983Q4", "1960Q1:2007Q4", "1960Q1:2012Q4", "1984Q1:2007Q4", "1984Q1:2012Q4"]
      series: [ygr, wgr, infl, ffr]
