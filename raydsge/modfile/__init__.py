"""From the text of a Dynare .mod file to a description of the model."""
