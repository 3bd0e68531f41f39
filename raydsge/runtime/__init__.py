"""The service: configuration, Ray, checkpoints and MLflow. Importing this package imports none of them."""
