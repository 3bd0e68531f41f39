# Usable results on a laptop.
name: standard
chains: 2
linear: {draws: 20000, burn_in: 10000}
approximate: {draws: 4000, burn_in: 4000}
particle: {draws: 15000, burn_in: 2000}
smc_draws: 1000
starts: 6
bootstrap_particles: 10000
