experiment: estimate
study: estimate
seed: 0
output: out
model:
  name: an_schorfheide
  file: my.mod
  order: 1
  params: {}
data:
  name: file
  file: my.csv
  window: null
  presample: 0
  measurement_error_share: null
filter:
  name: kalman
  particles: null
  shards: 1
  resample_below: null
sampler:
  name: smc
  chains: 2
  draws: 40
  burn_in: 0
  accelerate: true
scale:
  name: smoke
  chains: 2
  linear:
    draws: 500
    burn_in: 500
  approximate:
    draws: 100
    burn_in: 100
  particle:
    draws: 200
    burn_in: 50
  smc_draws: 50
  starts: 1
  bootstrap_particles: 500
report:
  periods: 20
  variables: null
cluster:
  address: null
  cpus: null
  max_actors: 1000
  wait: 90.0
tracking:
  uri: null
  experiment: null
hashes:
  model: 744bcb882b6a13fa48a17fafffe4283f5680eafc1778e8a839e32e160997b6c0
  data: 2206a888ba9e9e776a633cf0a5b2a29533786c1014c3874a990208da153fef23
version: 0.1.0
