# Real GDP per head of the civilian population, as in Meyer-Gohde and Neuhoff (2015), footnote 12.
name: fred
recipes:
  growth: 100*dlog(GDPC1/CNP16OV)
  cycle: 100*hp(log(GDPC1/CNP16OV))
  y_obs: 100*log(GDPC1/CNP16OV)
