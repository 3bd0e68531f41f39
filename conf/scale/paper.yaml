# The sizes of Aruoba, Bocola and Schorfheide (2017).
name: paper
chains: 4
linear: {draws: 100000, burn_in: 50000}
particle: {draws: 100000, burn_in: 20000}
bootstrap_particles: 80000
