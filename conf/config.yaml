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
paper: {}
series: null
override: none
published: null
at: null

model:
  file: null
  order: null
  params: {}
  defines: {}
  loglinear: null

data:
  file: null
  window: null
  first_obs: null
  nobs: null
  presample: null
  prefilter: null
  logdata: null
  trends: null
  sheet: null
  cells: null
  measurement_error_share: null
  periods: null
  order: null
  extra: null
  mnemonics: {}
  observables: {}
  recipes: {}
  frequency: null

fred:
  url: ${oc.env:RAYDSGE_FRED_URL,https://fred.stlouisfed.org/graph/fredgraph.csv}
  cache: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/raydsge/fred
  timeout: 30
  refresh: false

filter:
  particles: null
  shards: 1
  resample_below: null
  lik_init: null

sampler:
  chains: ${scale.chains}
  draws: null
  burn_in: null
  accelerate: true
  most_climbs: null

# The standard sizes of the papers' studies, which a user's own scale inherits.
scale:
  qar: {draws: 40000, burn_in: 10000}
  predictive_draws: 500
  arma_series: {draws: 2000000, burn_in: 100000}
  arma_model: {draws: 200000, burn_in: 30000}
  arma_replication: {draws: 150000, burn_in: 30000}
  arma_replications: 100
  search: {starts: 2, annealing: 300, polishing: 200}
  posterior_draws: 1000
  forecast_particles: 40000
  contest_samples: 5
  contest_refit: 4
  large: {draws: 100000, burn_in: 40000}

qar:
  form: standardised
  p: 1
  q: 1
  sampler: null
  prior_from: null
  unit: null

predictive:
  draws: null
  series: null
  estimate: median

arma:
  max_p: 10
  max_q: 10
  p: null
  q: null
  proposal: mixed
  scale: null
  prior_only: false
  shocks: null
  hp: null
  joint: false

search:
  using: null
  error_floor: 0.02

forecast:
  horizon: 16
  particles: null

projection:
  degree: 3
  width: 3
  expectation: monomial
  draws: 200

contest:
  dgp: null
  periods: 80
  samples: null
  continuations: 20
  var_lags: null
  var_sd: null
  windows: rolling
  refit: null

episodes:
  periods: null
  groups: null
  horizons: [1, 4, 8, 20, 40]

report:
  periods: 20
  variables: null
