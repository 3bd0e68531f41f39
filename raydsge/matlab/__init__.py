"""An evaluator for the arithmetic of MATLAB scripts. It can reach no file, process or Python object."""
