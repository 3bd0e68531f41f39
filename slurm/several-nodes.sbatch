#!/bin/bash
# A run on several whole nodes, which goes on in a new turn whenever its time runs out. See docs/slurm.md.
#   sbatch --nodes=4 slurm/several-nodes.sbatch experiment=estimate model.file=my.mod data.file=my.csv
#SBATCH --job-name=raydsge
#SBATCH --nodes=2 --ntasks-per-node=1 --exclusive --mem=0
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120 --requeue --open-mode=append

# Slurm sends USR1 shortly before the time limit, and TERM to a job that is requeued or cancelled.
trap '[ "${SLURM_RESTART_COUNT:-0}" -lt 50 ] && scontrol requeue "$SLURM_JOB_ID"' USR1
trap 'kill -TERM $! 2>/dev/null' TERM

# Ray has a token for this job alone, and reports to no one.
unset RAY_ADDRESS
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
export RAY_TMPDIR=/tmp/ray-$SLURM_JOB_ID RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT=300
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache} PYTHONUSERBASE=$(python -m site --user-base)

# Every node sees this folder. As Ray's home, it keeps Ray from asking the cloud providers where it is.
home=$(mktemp -d "$PWD/.ray-home-XXXXXX") || exit
trap 'rm -rf "$home"' EXIT
echo '{}' > "$home/ray_bootstrap_config.yaml"

# symmetric-run calls this `ray`. The real `ray stop` would end all your Rays on a node; Slurm ends this one.
cat > "$home/ray" <<'END'
#!/bin/bash
[ "$1" = stop ] || HOME=$(dirname "$0") exec python -m ray.scripts.scripts "$@"
END
chmod +x "$home/ray"

# The run is not symmetric-run's own command, which TERM would kill before it had saved.
head=$SLURMD_NODENAME:6379 log=slurm-$SLURM_JOB_ID-ray.out
PATH=$home:$PATH srun --cpu-bind=none "$home/ray" symmetric-run --address "$head" --min-nodes "$SLURM_JOB_NUM_NODES" \
    --num-gpus=0 --resources='{"TPU": 0}' -- bash -c 'touch ~/ready; sleep infinity' >> "$log" 2>&1 &
until [ -e "$home/ready" ]; do
    kill -0 $! 2>/dev/null || { echo "Ray did not start on every node. See $log." >&2; exit 1; }
    sleep 1
done

# A requeued job keeps its id, so it finds its folder. Your own settings come last, and replace these.
python -m raydsge cluster.address="$head" output="runs/job-$SLURM_JOB_ID" "$@" &

# A signal ends `wait` early.
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
exit $status
