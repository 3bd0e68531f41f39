# The twelve series of Aligishiev, Ben-Gad and Pearlman (2020), appendix A1, in percent a quarter.
# FRED has neither the shadow rate nor these Financial Accounts codes: give them in data.extra.
name: fred
mnemonics: {GOVINV_SUM: A782RC1Q027SBEA}
recipes:
  dy: 100*dlog(GDPC1/CNP16OV)
  dc: 100*dlog(PCEC/GDPDEF/CNP16OV)
  dinve: 100*dlog(FPI/GDPDEF/CNP16OV)
  dginve: 100*dlog(GOVINV_SUM/GDPDEF/CNP16OV)
  labobs: 100*demean(log(PRS85006023*CE16OV/CNP16OV))
  pinfobs: 100*dlog(GDPDEF)
  dw: 100*dlog(COMPNFB/GDPDEF)
  robs: splice(TB3MS, 1954Q3, FEDFUNDS, 2009Q1, WUXIA_SHADOW, 2016Q1, FEDFUNDS)/4
  r5obs: GS5/4
  r20obs: GS20/4
  baaobs: BAA/4
  # The paper calls its second code liabilities. It is the states' and localities' assets, and it gives the paper's ratios.
  debtobs: 100*demean(log((FL314122005.Q + FL214090005.Q)/GDP))
