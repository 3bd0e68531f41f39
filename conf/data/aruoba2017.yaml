# The four series of Aruoba, Bocola and Schorfheide (2017), footnote 6.
name: fred
recipes:
  ygr: 100*(dlog(GDPC1) - ma(dlog(CNP16OV), 8))
  wgr: 100*dlog(COMPNFB)
  infl: 400*dlog(GDPDEF)
  ffr: FEDFUNDS
