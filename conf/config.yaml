# Every setting, with its default. docs/settings.md explains them.
defaults:
  - _self_
  - model: an_schorfheide
  - data: file
  - filter: auto
  - sampler: metropolis
  - scale: standard
  - cluster: local
  - tracking: local
  - experiment: quickstart

study: estimate
seed: 0
output: null
grid: {}

model:
  file: null
  order: null
  params: {}

data:
  file: null
  window: null
  presample: 0
  measurement_error_share: null

filter:
  particles: null
  shards: 1
  resample_below: null

sampler:
  chains: ${scale.chains}
  draws: null
  burn_in: null
  accelerate: true

report:
  periods: 20
  variables: null
