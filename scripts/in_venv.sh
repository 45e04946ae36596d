#!/usr/bin/env bash
# Runs a command in the environment that setup.sh made, with ROS 2 traffic kept on this computer.
set -euo pipefail

venv=$(cd "$(dirname "$0")/.." && pwd)/.venv
if [[ ! -f $venv/setup.done ]]; then
    echo "error: $venv is not set up. Run 'make setup'." >&2
    exit 1
fi
read -r ros _ <"$venv/setup.done"

export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
# Inherited from a Python of another environment, this would stop the wheels from finding their libraries.
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE

# Discovery multicasts by default, and made-up sensor data must never reach a robot on the same network.
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
unset ROS_STATIC_PEERS ROS_DISCOVERY_SERVER
if [[ ${ROS_DISTRO:-} == humble ]]; then
    export ROS_LOCALHOST_ONLY=1
fi

# Where ROS 2 is meant to work, a node test that cannot import it has found a fault and must not skip.
if [[ $ros != none ]]; then
    export INS_AIDED_REQUIRE_ROS=1
fi

exec "$@"
