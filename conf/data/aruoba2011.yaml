# The three series of Aruoba, Bocola and Schorfheide (2011). Its tables fit inflation over four quarters.
name: fred
recipes:
  ygr: 100*dlog(A939RX0Q048SBEA)
  infl: 100*dlog(CPIAUCSL, 4)
  ffr: FEDFUNDS
