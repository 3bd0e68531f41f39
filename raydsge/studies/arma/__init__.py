"""The ARMA orders of a series and of a model's shocks, after Meyer-Gohde and Neuhoff (2015)."""
