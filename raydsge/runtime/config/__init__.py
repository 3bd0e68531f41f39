"""From the command line and `conf/` to a grid of cells, each with its settings. Only this knows Hydra."""
