"""Which model, observations and prior do the settings mean, and is anything amiss?"""
