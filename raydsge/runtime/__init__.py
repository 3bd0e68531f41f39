"""The service: configuration, Ray, checkpoints and MLflow. Importing this package imports none of them."""

from raydsge.runtime.environment import return_home

return_home()  # An actor gets here before any library chooses the folder for its cache.
