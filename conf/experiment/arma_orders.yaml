# @package _global_
# The ARMA orders of series=COLUMN, or of US GDP, differenced and HP-filtered
defaults:
  - override /data: meyergohde2015

study: arma_orders
sampler: {chains: 4}
paper:
  when: {series: null}
  set: {published: meyergohde2015}
  grids:
    # FRED's population series begins in 1948, a year after the paper's sample.
    - {series: growth, data.window: "1948Q2:2013Q3"}
    - {series: cycle, data.window: "1948Q1:2013Q3"}
