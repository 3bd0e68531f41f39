name: smc
