#!/usr/bin/env bash
# Sets up AiiDA with PostgreSQL, RabbitMQ, two daemon workers, SSH and Slurm, all on this machine's loopback,
# runs a script on it, and stops everything. For a throw-away Debian 12 machine, as root, with verdi on PATH:
#   bash examples/cluster_on_loopback.sh                              # a sweep that meets three faults
#   bash examples/cluster_on_loopback.sh benchmarks/cluster_scale.py  # a sweep of 500 jobs
set -euo pipefail
[ "$(id -u)" = 0 ] || { echo "Run this as root: it installs packages and starts services." >&2; exit 1; }
repo=$(cd "$(dirname "$0")/.." && pwd)
script=$(realpath -e "${1:-$repo/benchmarks/cluster_faults.py}")

packages=(postgresql rabbitmq-server openssh-server slurmctld slurmd slurm-client munge iproute2
    quantum-espresso libopenblas0 openmpi-bin)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
    # The packages' own services would listen on every address.
    if [ ! -e /usr/sbin/policy-rc.d ]; then
        printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d && chmod +x /usr/sbin/policy-rc.d
        trap 'rm /usr/sbin/policy-rc.d' EXIT
        own_policy=1
    fi
    apt-get update -q && DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${packages[@]}"
    [ -z "${own_policy:-}" ] || rm /usr/sbin/policy-rc.d
fi

work=$(mktemp -d) && chmod 755 "$work" && cd "$work"
# The SSH transport reads ~/.ssh/config, and yours is left alone.
export AIIDA_PATH=$work SLURM_CONF=$work/slurm.conf HOME=$work
postgres_bin=$(ls -d /usr/lib/postgresql/*/bin | tail -n 1)
services() { head -qn 1 "$work"/*.pid "$work"/postgres/postmaster.pid 2>/dev/null || true; }
stop() {
    verdi daemon stop || true
    [ ! -e slurmctld.pid ] || timeout 60 bash -c 'scancel --me; while squeue -h | grep -q .; do sleep 1; done' || true
    local pids=$(services)
    kill $pids || true
    for pid in $pids; do timeout 60 tail --pid "$pid" -s 0.2 -f /dev/null || kill -9 "$pid" || true; done
    echo "The services are stopped. Their logs and the profile are in $work."
}
trap stop EXIT
wait_for() { for _ in $(seq 120); do "$@" >/dev/null 2>&1 && return; sleep 1; done; echo "Timed out: $*" >&2; exit 1; }

echo "== PostgreSQL"
install -d -o postgres postgres
runuser -u postgres -- "$postgres_bin/initdb" -A trust -E UTF8 postgres >/dev/null
runuser -u postgres -- "$postgres_bin/pg_ctl" -D postgres -l postgres/log -o "-h 127.0.0.1 -p 54329 -k $work/postgres" -w start
"$postgres_bin/createdb" -h 127.0.0.1 -p 54329 -U postgres friction

echo "== RabbitMQ"
mkdir rabbit
# AiiDA holds a task for as long as its process lives, so the broker must not time it out.
echo '[{rabbit, [{consumer_timeout, undefined}]}].' >rabbit/advanced.config
echo '[].' >rabbit/plugins
export ERL_EPMD_ADDRESS=127.0.0.1 ERL_EPMD_PORT=56728
epmd &
echo $! >epmd.pid
RABBITMQ_NODENAME=friction@localhost RABBITMQ_NODE_IP_ADDRESS=127.0.0.1 \
    RABBITMQ_NODE_PORT=56729 RABBITMQ_DIST_PORT=56730 RABBITMQ_MNESIA_BASE=$work/rabbit RABBITMQ_LOG_BASE=$work/rabbit \
    RABBITMQ_PID_FILE=$work/rabbit.pid RABBITMQ_ADVANCED_CONFIG_FILE=$work/rabbit/advanced.config \
    RABBITMQ_ENABLED_PLUGINS_FILE=$work/rabbit/plugins \
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS='-kernel inet_dist_use_interface {127,0,0,1}' \
    /usr/lib/rabbitmq/bin/rabbitmq-server >rabbit/out 2>&1 &
wait_for bash -c '</dev/tcp/127.0.0.1/56729'
echo >>rabbit.pid

echo "== Slurm"
mungekey --create --keyfile "$work/munge.key"
munged --force --key-file "$work/munge.key" --socket "$work/munge.socket" --pid-file "$work/munge.pid" \
    --log-file "$work/munge.log" --seed-file "$work/munge.seed"
mkdir state spool
cat >slurm.conf <<CONF
ClusterName=loopback
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_min_interval=100000
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
CONF
# Slurm binds to the address of the host's name, so it gets a name of its own that means loopback.
unshare --uts bash -c 'hostname localhost && slurmctld && slurmd -N localhost'
wait_for bash -c 'sinfo -h -o %T | grep -q idle'

echo "== SSH"
ssh-keygen -q -t ed25519 -N '' -f host_key && ssh-keygen -q -t ed25519 -N '' -f user_key
mkdir -p /run/sshd
/usr/sbin/sshd -f /dev/null -h "$work/host_key" -o ListenAddress=127.0.0.1:2229 -o PidFile="$work/sshd.pid" \
    -o AuthorizedKeysFile="$work/user_key.pub" -o StrictModes=no -o PasswordAuthentication=no -o UsePAM=yes \
    -o KbdInteractiveAuthentication=no -o "SetEnv=SLURM_CONF=$SLURM_CONF" -o "Subsystem=sftp internal-sftp"
mkdir .ssh
printf 'Host cluster\n HostName 127.0.0.1\n Port 2229\n User root\n IdentityFile %s\n' "$work/user_key" >.ssh/config
echo "[127.0.0.1]:2229 $(cat host_key.pub)" >.ssh/known_hosts

wait_for test -s sshd.pid
if ss -Hltnp | grep -E "pid=($(services | paste -sd '|'))," | awk '{print $4}' | grep -vE '^(127\.0\.0\.1|\[::1\]):'; then
    echo "A service listens beyond loopback, on the address above." >&2
    exit 1
fi

echo "== AiiDA"
verdi profile setup core.psql_dos -n --profile-name cluster --email cluster@localhost --first-name Loopback --last-name Test --institution none \
    --database-hostname 127.0.0.1 --database-port 54329 --database-name friction --database-username postgres \
    --database-password unused --repository-uri "file://$work/repository" --broker none
verdi profile configure-broker core.rabbitmq cluster -n --broker-host 127.0.0.1 --broker-port 56729
verdi config set warnings.rabbitmq_version False
verdi config set daemon.timeout 60
verdi config set transport.task_retry_initial_interval 2
verdi computer setup -n --label cluster --hostname 127.0.0.1 --transport core.ssh_async --scheduler core.slurm \
    --work-dir "$work/scratch" --mpiprocs-per-machine 2 --mpirun-command 'mpirun -np {tot_num_mpiprocs}' \
    --prepend-text "export PYTHONPATH=${PYTHONPATH:-} OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_mpi_yield_when_idle=1
export OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_ess_singleton_isolated=1"
verdi computer configure core.ssh_async cluster -n --host cluster --safe-interval 0.5 --no-use-login-shell
verdi run /dev/stdin <<<'load_computer("cluster").set_minimum_job_poll_interval(2)'
verdi computer test cluster
verdi code create core.code.installed -n --label pw --computer cluster --filepath-executable /usr/bin/pw.x
verdi code create core.code.installed -n --label friction --computer cluster --filepath-executable "$(command -v aiida-friction)"
verdi daemon start 2

echo "== $(basename "$script")"
PYTHONPATH=$repo${PYTHONPATH:+:$PYTHONPATH} verdi run "$script" -- "${@:2}"
