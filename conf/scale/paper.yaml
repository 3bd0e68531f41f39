# The sizes of Aruoba, Bocola and Schorfheide (2017).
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
