# A check that everything runs.
name: smoke
chains: 2
linear: {draws: 500, burn_in: 500}
particle: {draws: 100, burn_in: 50}
bootstrap_particles: 500
