"""Time series models that stand beside a DSGE model, as its benchmarks and its checks."""
