"""Which problems, stages and outcomes does an experiment use? One module or folder for each."""
