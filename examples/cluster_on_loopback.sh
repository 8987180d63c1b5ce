#!/usr/bin/env bash
# Runs a real sweep through the daemon with PostgreSQL, RabbitMQ, SSH and Slurm, all on this machine's loopback.
# For a throw-away Debian 12 machine, as root, with verdi and aiida-friction on PATH:
#   bash examples/cluster_on_loopback.sh
set -euo pipefail
[ "$(id -u)" = 0 ] || { echo "Run this as root: it installs packages and starts services." >&2; exit 1; }
repo=$(cd "$(dirname "$0")/.." && pwd)

packages=(postgresql rabbitmq-server openssh-server slurmctld slurmd slurm-client munge quantum-espresso libopenblas0)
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
export AIIDA_PATH=$work SLURM_CONF=$work/slurm.conf
postgres_bin=$(ls -d /usr/lib/postgresql/*/bin | tail -n 1)
stop() {
    verdi daemon stop || true
    head -qn 1 "$work"/*.pid "$work"/postgres/postmaster.pid 2>/dev/null | xargs -r kill || true
    kill "$(cat "$work/rabbit/server.pid")" || true
    ERL_EPMD_ADDRESS=127.0.0.1 timeout 20 bash -c 'until epmd -kill; do sleep 1; done' >/dev/null || true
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
HOME=$work/rabbit ERL_EPMD_ADDRESS=127.0.0.1 RABBITMQ_NODENAME=friction@localhost RABBITMQ_NODE_IP_ADDRESS=127.0.0.1 \
    RABBITMQ_NODE_PORT=56729 RABBITMQ_DIST_PORT=56730 RABBITMQ_MNESIA_BASE=$work/rabbit RABBITMQ_LOG_BASE=$work/rabbit \
    RABBITMQ_PID_FILE=$work/rabbit/server.pid RABBITMQ_ADVANCED_CONFIG_FILE=$work/rabbit/advanced.config \
    RABBITMQ_ENABLED_PLUGINS_FILE=$work/rabbit/plugins \
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS='-kernel inet_dist_use_interface {127,0,0,1}' \
    /usr/lib/rabbitmq/bin/rabbitmq-server >rabbit/out 2>&1 &
wait_for bash -c '</dev/tcp/127.0.0.1/56729'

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
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
CONF
slurmctld && slurmd -N localhost
wait_for bash -c 'sinfo -h -o %T | grep -q idle'

echo "== SSH"
ssh-keygen -q -t ed25519 -N '' -f host_key && ssh-keygen -q -t ed25519 -N '' -f user_key
mkdir -p /run/sshd
/usr/sbin/sshd -f /dev/null -h "$work/host_key" -o ListenAddress=127.0.0.1:2229 -o PidFile="$work/sshd.pid" \
    -o AuthorizedKeysFile="$work/user_key.pub" -o StrictModes=no -o PasswordAuthentication=no -o UsePAM=yes \
    -o KbdInteractiveAuthentication=no -o "SetEnv=SLURM_CONF=$SLURM_CONF" -o "Subsystem=sftp internal-sftp"

echo "== AiiDA"
verdi profile setup core.psql_dos -n --profile-name cluster --email cluster@localhost --first-name Loopback --last-name Test --institution none \
    --database-hostname 127.0.0.1 --database-port 54329 --database-name friction --database-username postgres \
    --database-password unused --repository-uri "file://$work/repository" --broker none
verdi profile configure-broker core.rabbitmq cluster -n --broker-host 127.0.0.1 --broker-port 56729
verdi config set warnings.rabbitmq_version False
verdi computer setup -n --label cluster --hostname 127.0.0.1 --transport core.ssh --scheduler core.slurm \
    --work-dir "$work/scratch" --mpiprocs-per-machine 2 --mpirun-command 'mpirun -np {tot_num_mpiprocs}' \
    --prepend-text 'export OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1'
verdi computer configure core.ssh cluster -n --username root --port 2229 --key-filename "$work/user_key" \
    --no-look-for-keys --no-allow-agent --no-load-system-host-keys --key-policy AutoAddPolicy --safe-interval 0.5 \
    --no-use-login-shell
verdi computer test cluster
verdi code create core.code.installed -n --label pw --computer cluster --filepath-executable /usr/bin/pw.x
verdi code create core.code.installed -n --label friction --computer cluster --filepath-executable "$(command -v aiida-friction)"
verdi daemon start

echo "== The sweep"
cat >sweep.yaml <<YAML
element: Al
atoms: 4
density: 2.7 g/cm3
ti: 1 eV
te: [1 eV, 2 eV]
protocol: fast
snapshots: 1
pw-code: pw@cluster
overrides:
  md: {melt_steps: 0, equilibration_steps: 10, production_steps: 30}
  nscf_supercell_angstrom: 8
  friction_with_mpi: $("$(dirname "$(command -v aiida-friction)")/python" -c 'import mpi4py' 2>/dev/null && echo true || echo false)
options: {max_wallclock_seconds: 1800}
YAML
cat >wait.py <<'PYTHON'
import time

from aiida import orm

from aiida_friction.workflows.sweep import SweepWorkChain

orm.load_computer("cluster").set_minimum_job_poll_interval(2)
sweep = orm.QueryBuilder().append(SweepWorkChain).one()[0]
deadline = time.time() + 1500
while not sweep.is_terminated and time.time() < deadline:
    time.sleep(3)
raise SystemExit(0 if sweep.is_finished_ok else f"The sweep ended as {sweep.process_state}: {sweep.exit_message}")
PYTHON
verdi run "$repo/workflows/temperature_sweep.py" -- sweep.yaml --submit
verdi run wait.py
verdi run "$repo/workflows/provenance.py" -- find --element Al --te 0.5eV:3eV
scontrol show jobs --oneliner | grep -o 'JobName=[^ ]*\|JobState=[^ ]*\|NumTasks=[^ ]*' | paste - - -
