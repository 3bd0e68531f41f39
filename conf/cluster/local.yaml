# A private Ray on this machine, unless an address is given.
address: null
cpus: null
max_actors: 1000
wait: 90
