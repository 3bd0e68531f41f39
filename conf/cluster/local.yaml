# A private Ray on this machine, unless an address is given.
address: null
