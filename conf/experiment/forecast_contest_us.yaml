# @package _global_
# That contest for an_schorfheide on the embedded US data, with rolling and expanding windows
defaults:
  - override /data: us_macro

study: contest
data: {measurement_error_share: 0.1}
forecast: {horizon: 8}
grid:
  contest.windows: [rolling, expanding]
