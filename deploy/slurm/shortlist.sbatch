#!/bin/bash
# Runs a job file on every CPU of a Slurm allocation, over as many allocations as it takes. See docs/operations.md.
#   sbatch --nodes=4 --cpus-per-task=32 --time=4:00:00 shortlist.sbatch job.yaml --output systems.csv
# The arguments after the script's name are those of `shortlist run`. Submit it with Shortlist's environment active,
# from a folder that every node sees.
#SBATCH --job-name=shortlist
#SBATCH --ntasks-per-node=1
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --no-kill
set -euo pipefail
SUSPENDED=75 # the status of `shortlist run` when SIGTERM has left its job in the checkpoint

say() { echo "shortlist.sbatch: $*" >&2; }
fail() { say "$*"; exit 1; }
[ -n "${SLURM_JOB_ID:-}" ] && [ $# -gt 0 ] || fail "usage: sbatch [OPTIONS] shortlist.sbatch JOB [RUN OPTIONS]"
type shortlist ray python > /dev/null || fail "activate the environment that has Shortlist before you call sbatch"
checkpoint=${CHECKPOINT:-shortlist-$SLURM_JOB_ID.checkpoint}
by_hand="To go on, submit it again with CHECKPOINT=$checkpoint"

# The token is in this job's environment alone: on no command line, and in no file.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_SCHEDULER_EVENTS=0
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=10
unset SHORTLIST_URL RAY_ADDRESS

# What models print goes to the job's output and to Ray's folders. Ray opens those to every user, so each is inside a
# private one.
for output in /dev/stdout /dev/stderr; do
    [ ! -f $output ] || [ "${SLURM_RESTART_COUNT:-0}" != 0 ] || chmod go-rwx $output || true
done
scratch=$(mktemp -d /tmp/shortlist.XXXXXX) # short, since Ray's sockets are in it
head= workers= run=
is_running() { kill -0 "$1" 2> /dev/null; }
end_ray() {
    trap - EXIT
    trap '' USR1
    ! is_running "$run" || kill $run
    exec 9>&-
    for _ in {1..20}; do ! is_running "$workers" || sleep 1; done
    ! is_running "$head" || { kill $head; wait $head || true; }
    rm -rf "$scratch"
}
trap end_ray EXIT
trap 'fail "the time was up before the job began; ask for more --time"' USR1

# Other jobs may share these nodes, so no port is fixed. Where gRPC is installed, a head also serves Ray Client.
read -ra head_ports < <(python -c '
import importlib.util, socket
flags = ["--port"] + ["--ray-client-server-port"] * bool(importlib.util.find_spec("grpc"))
free = {flag: socket.create_server(("", 0)) for flag in flags}
print(*(f"{flag}={each.getsockname()[1]}" for flag, each in free.items()))')
ray_start=(ray start --block --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)

# The head runs no model. It has a home of its own with this file, without which Ray asks cloud metadata addresses.
echo '{}' > "$scratch/ray_bootstrap_config.yaml"
PYTHONUSERBASE=$(python -c 'import site; print(site.getuserbase())') HOME=$scratch \
    "${ray_start[@]}" --head --num-cpus=0 "${head_ports[@]}" \
    --include-dashboard=false --temp-dir="$scratch/ray" > "$scratch/head.log" 2>&1 &
head=$!
until [ -s "$scratch/ray/ray_current_cluster" ]; do
    is_running $head || fail "Ray's head did not start: $(cat "$scratch/head.log")"
    sleep 0.5
done
address=$(< "$scratch/ray/ray_current_cluster")

# Each node's worker runs until descriptor 9 here is closed. Killing the step instead would fill the log with errors.
worker='
    own=$0.$SLURM_NODEID
    mkdir -m 700 "$own" || exit
    if mkdir -m 700 "$0" 2> /dev/null; then made=$0; else made=; [ -O "$0" ] || exit; fi # older Rays use the path of the head
    "$@" --num-cpus="$SLURM_CPUS_ON_NODE" --temp-dir="$own/ray" > "$own/log" 2>&1 &
    ray=$!
    while kill -0 $ray 2> /dev/null && { read -rt 1; [ $? -gt 128 ]; }; do :; done
    kill $ray 2> /dev/null || { echo "Ray ended on $SLURMD_NODENAME:"; tail "$own/log"; } >&2
    wait
    rm -rf "$own" $made'
exec 9> >(exec srun --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --whole \
    --export=ALL --no-kill --kill-on-bad-exit=0 --wait=0 \
    bash -c "$worker" "$scratch" "${ray_start[@]}" --address="$address")
workers=$!

say "Ray's head is at $address, with workers on $SLURM_JOB_NODELIST; the checkpoint is $checkpoint"
time_is_up=
trap 'time_is_up=yes; kill $run 2> /dev/null || true' USR1
RAY_ADDRESS=$address shortlist run --checkpoint "$checkpoint" "$@" 9>&- &
run=$!
[ -z "$time_is_up" ] || kill $run 2> /dev/null || true
while is_running $run; do
    is_running $workers || fail "Ray has ended on every node. $by_hand"
    sleep 1
done
status=0
wait $run || status=$?
end_ray

if [ -n "$time_is_up" ] && [ $status = $SUSPENDED -o $status = 143 ]; then # 143: it had not yet begun
    [ "${SLURM_RESTART_COUNT:-0}" -lt "${REQUEUES:-20}" ] || fail "the job was requeued ${REQUEUES:-20} times. $by_hand"
    say "the time is nearly up, so the job goes on from its checkpoint in the next allocation"
    task=$SLURM_JOB_ID # in an array, one task has the array's own id, which would requeue them all
    [ -z "${SLURM_ARRAY_TASK_ID:-}" ] || task=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    scontrol requeue "$task" || fail "Slurm would not requeue the job. $by_hand"
fi
exit $status
