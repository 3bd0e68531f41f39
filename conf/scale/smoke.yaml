# A check that everything runs.
name: smoke
chains: 2
linear: {draws: 500, burn_in: 500}
approximate: {draws: 100, burn_in: 100}
particle: {draws: 200, burn_in: 50}
smc_draws: 50
starts: 1
bootstrap_particles: 500
qar: {draws: 2000, burn_in: 1000}
predictive_draws: 20
arma_series: {draws: 30000, burn_in: 10000}
arma_model: {draws: 4000, burn_in: 2000}
arma_replication: {draws: 10000, burn_in: 4000}
arma_replications: 4
search: {starts: 1, annealing: 20, polishing: 15}
posterior_draws: 50
forecast_particles: 1000
contest_samples: 2
contest_refit: 40
large: {draws: 500, burn_in: 500}
