# Hamiltonian chains on the first-order posterior, which run until they have converged.
name: nuts
