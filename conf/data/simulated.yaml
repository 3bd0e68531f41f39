# A sample from the model itself, at its calibration and model.params.
name: simulated
