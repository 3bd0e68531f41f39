# A cluster on AWS with spot workers, for Ray's cluster launcher. See docs/deployment.md.
cluster_name: raydsge
max_workers: 12
upscaling_speed: 4.0
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: registry.example.com/raydsge:0.1.0  # your registry
  container_name: raydsge

# The launcher's default machine image has Docker. Both node types have the same processor, so that a
# chain's draws do not depend on where it runs.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # The head runs the driver and holds the results, so it is not a spot instance.
    node_config:
      InstanceType: m6a.xlarge
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 140, VolumeType: gp3}
  spot:
    min_workers: 0
    max_workers: 12
    resources: {CPU: 8}
    node_config:
      InstanceType: c6a.2xlarge
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings: *disk

# Make the token first, with: RAY_AUTH_MODE=token ray get-auth-token --generate
file_mounts:
  /home/ray/.ray/auth_token: ~/.ray/auth_token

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
