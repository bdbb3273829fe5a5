# A Ray cluster for distmech on machines that you can reach by SSH. docs/guide/cluster.md walks through it.
# Fill in the addresses, the user and the key. Then, from the root of this checkout:
#
#   ray up --disable-usage-stats cluster.yaml

cluster_name: distmech

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu
  # `ray up` copies this key to the head, which logs in to the workers with it. It must have no passphrase.
  ssh_private_key: ~/.ssh/distmech_cluster

# `ray up` copies your token, ~/.ray/auth_token, to the cluster, and makes one if you have none.
auth_mode: token

# Every machine gets this checkout. "." is the folder in which `ray up` runs.
file_mounts:
  ~/distmech: .
rsync_exclude: ["**/.git", "**/.git/**"]
rsync_filter: [.gitignore]

# Every machine needs rsync and the same python3, 3.11 or later, with its venv module.
setup_commands:
  - python3 -m venv ~/distmech-venv
  - ~/distmech-venv/bin/pip install --quiet "ray[default]==2.61.0" ~/distmech
  - grep -qs distmech-venv ~/.bashrc || echo 'export PATH=~/distmech-venv/bin:$PATH' >> ~/.bashrc

# Without the report URL setting, Ray would still report that statistics are off.
# Version 2 of the autoscaler counts the head among the workers, and would leave one machine out.
head_start_ray_commands:
  - ~/distmech-venv/bin/ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
    RAY_enable_autoscaler_v2=0
    ~/distmech-venv/bin/ray start --head --port=6379 --disable-usage-stats
    --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/distmech-venv/bin/ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
    ~/distmech-venv/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
