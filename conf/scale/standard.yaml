# Usable results on a laptop.
name: standard
chains: 2
linear: {draws: 20000, burn_in: 10000}
particle: {draws: 2000, burn_in: 1000}
bootstrap_particles: 4000
