# The groups that Hydra composes. docs/settings.md explains every setting, and its default is in the code that declares
# it: raydsge/settings/, or the study that reads it.
defaults:
  - _self_
  - model: null
  - data: null
  - filter: null
  - sampler: null
  - scale: null
  - cluster: null
  - tracking: null
  - experiment: quickstart
