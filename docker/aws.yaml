# A cluster on AWS with spot workers, for Ray's cluster launcher. See docs/deployment.md.
cluster_name: raydsge
max_workers: 12
upscaling_speed: 4.0
idle_timeout_minutes: 3
auth_mode: token  # The launcher makes the token, and copies it to every node.

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu  # It is user 1000, as in the image, so the container can read the token.

# These run on each machine before it pulls the image. Remove the login if the image is public.
initialization_commands:
  - aws ecr get-login-password --region us-east-1 | docker login --username AWS --password-stdin registry.example.com

docker:
  image: registry.example.com/raydsge:0.1.0  # your registry, here and above
  container_name: raydsge
  pull_before_run: false  # A later `ray up` would pull again without logging in, and a login lasts twelve hours.
  run_options: [--init, "--ulimit=nofile=65536:65536"]
  head_run_options:
    - --env=RAY_ADDRESS=auto
    - --volume=raydsge-work:/home/ray/work  # The launcher's containers are deleted when they stop.

# The launcher's default machine image has Docker and `aws`. Both node types have the same processor, so that a
# chain's draws do not depend on where it runs. aws-roles.yaml makes the two profiles.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # The head runs the driver and holds the results, so it is not a spot instance.
    node_config:
      InstanceType: m6a.xlarge
      IamInstanceProfile: {Name: raydsge-head}
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 256, VolumeType: gp3}  # the launcher's own size for that machine image
  spot:
    min_workers: 0
    max_workers: 12
    resources: {CPU: 8}
    node_config:
      InstanceType: c6a.2xlarge
      IamInstanceProfile: {Name: raydsge-worker}
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings: *disk

# The image has everything, so the launcher's own installation steps are switched off.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []

# The launcher runs these again when a file changes. Stopping Ray first affects only that node's container.
head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
