# The sizes that the papers use.
name: paper
chains: 4
linear: {draws: 100000, burn_in: 50000}
approximate: {draws: 10000, burn_in: 10000}
particle: {draws: 100000, burn_in: 20000}
smc_draws: 4000
starts: 12
bootstrap_particles: 80000
qar: {draws: 50000, burn_in: 110000}
predictive_draws: 2000
arma_series: {draws: 7000000, burn_in: 1000000}
arma_model: {draws: 750000, burn_in: 250000}
arma_replication: {draws: 500000, burn_in: 1000000}
search: {starts: 4, annealing: 1000, polishing: 300}
forecast_particles: 400000
contest_refit: 1
large: {draws: 250000, burn_in: 100000}
