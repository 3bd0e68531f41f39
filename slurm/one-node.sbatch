#!/bin/bash
# A run on one node, which goes on in a new turn whenever its time runs out. See docs/slurm.md.
#   sbatch slurm/one-node.sbatch experiment=estimate model.file=my.mod data.file=my.csv
#SBATCH --job-name=raydsge
#SBATCH --nodes=1 --ntasks=1 --cpus-per-task=8 --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120 --requeue --open-mode=append

# Slurm sends USR1 shortly before the time limit, and TERM to a job that is requeued or cancelled.
trap '[ "${SLURM_RESTART_COUNT:-0}" -lt 50 ] && scontrol requeue "$SLURM_JOB_ID"' USR1
trap 'kill -TERM $! 2>/dev/null' TERM

# A requeued job keeps its id, so it finds its folder. Your own settings come last, and replace these.
task=${SLURM_ARRAY_TASK_ID:-}
python -m raydsge cluster.address=local output="runs/job-${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${task:+_$task}" \
    ${task:+seed=$task} "$@" &

# A signal ends `wait` early.
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
exit $status
