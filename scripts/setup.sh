#!/usr/bin/env bash
# Makes .venv with the package, its test and lint tools and a ROS 2: the sourced one, else the Jazzy wheels, else none.
#
#   PYTHON=python3.12     the interpreter to build on
#   INS_AIDED_ROS=none    leave ROS 2 out on purpose
set -euo pipefail
cd "$(dirname "$0")/.."
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE

venv=$PWD/.venv
log=$venv/setup.log
# The stamp is written last. Its first line says what the environment is built on, its second what is in it.
stamp=$venv/setup.done
unfinished=$venv/setup.unfinished

RUNTIME_WHEELS=(
    'ros-jazzy-rclpy[fastrtps]'
    ros-jazzy-{sensor,nav,diagnostic,visualization}-msgs
    ros-jazzy-std-srvs
)
GENERATOR_WHEELS=(
    ros-jazzy-ament-{cmake,package}
    ros-jazzy-ament-cmake-{include-directories,ros,gmock,gtest,pytest}
    ros-jazzy-rosidl-{default,core}-generators
    ros-jazzy-{python,fastrtps}-cmake-module
    catkin_pkg
    'setuptools<80'
)

say() { echo "setup: $*" >&2; }

fail() {
    say "error: $*"
    exit 1
}

# step WHAT MEND COMMAND...: runs quietly, and on failure shows the end of the output and what to do.
step() {
    local what=$1 mend=$2
    shift 2
    say "$what"
    "$@" >>"$log" 2>&1 && return
    tail -n 20 "$log" >&2
    fail "$what failed; the whole output is in $log. $mend"
}

pip_install() {
    local what=$1
    shift
    step "$what" "Check that pip can reach its package index, then run make again." \
        "$venv/bin/python" -m pip install --disable-pip-version-check --prefer-binary "$@"
}

# Sets $python to the first of the given interpreters that runs the given check. A virtual environment's interpreter
# stands for the one it was made from, since the environment may be the very one about to be replaced.
find_python() {
    local check=$1 candidate base
    shift
    for candidate in "$@"; do
        base=$("$candidate" -c 'import os, sys
own = os.path.join(sys.base_prefix, "bin", "python%d.%d" % sys.version_info[:2])
print(os.path.realpath(own if os.path.exists(own) else sys.executable))' 2>/dev/null) || continue
        if "$base" -c "import sys; assert sys.version_info >= (3, 10); $check" 2>/dev/null; then
            python=$base
            return
        fi
    done
    return 1
}

# Sets $ros to sourced, wheels or none, and $python to an interpreter that suits it.
choose_ros_and_python() {
    local candidates=(python3 /usr/bin/python3 python3.{13,12,11,10}) platform reason
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    find_python pass "${candidates[@]}" ||
        fail "found no Python 3.10 or newer (tried ${candidates[*]}). Install one, or name it: make PYTHON=..."
    platform="$(uname -s) $(uname -m)"

    if [[ ${INS_AIDED_ROS:-} == none ]]; then
        reason="INS_AIDED_ROS is none"
    elif [[ -n ${INS_AIDED_ROS:-} ]]; then
        fail "INS_AIDED_ROS is '$INS_AIDED_ROS'. Set it to 'none' or leave it unset."
    elif [[ -n ${ROS_DISTRO:-} && -n ${AMENT_PREFIX_PATH:-} ]]; then
        # The wheels are no way out here: the sourced libraries would be loaded in among theirs.
        find_python 'import rclpy.node' "${candidates[@]}" ||
            fail "ROS 2 $ROS_DISTRO is sourced, but none of ${candidates[*]} imports its rclpy." \
                "Name its interpreter (make PYTHON=...), or use a shell without ROS."
        ros=sourced
        return
    elif [[ $platform != "Linux x86_64" ]]; then
        reason="no ROS 2 is sourced, and there are no ROS 2 wheels for $platform"
    elif find_python 'assert sys.version_info < (3, 14)' "${candidates[@]}"; then
        ros=wheels
        return
    else
        reason="no ROS 2 is sourced, and the ROS 2 wheels need Python 3.10 to 3.13"
    fi
    ros=none
    say "$reason. Going on with the offline half: the nodes will be neither run nor tested."
}

# Asked before the long download rather than found out after it.
require_build_tools() {
    local missing=() tool
    for tool in cmake make g++; do
        command -v "$tool" >/dev/null || missing+=("$tool")
    done
    "$python" -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null ||
        missing+=("${python##*/}-dev")
    ((${#missing[@]} == 0)) ||
        fail "building the message types for the ROS 2 wheels needs tools that are missing. On Debian or Ubuntu:" \
            "sudo apt install ${missing[*]}. To go without the nodes instead: make INS_AIDED_ROS=none ..."
}

prepare_venv() {
    # An interrupted pip can leave half a package that it then takes for installed, so start again from nothing.
    if [[ -f $unfinished || (-f $stamp && $(head -n 1 "$stamp") != "$base") ]]; then
        say "replacing .venv, which is unfinished or was made for another ROS 2, Python or folder"
        touch "$unfinished"
        find "$venv/" -mindepth 1 -maxdepth 1 ! -name "${unfinished##*/}" -exec rm -rf {} +
    fi
    # One that is already there, perhaps the user's own, is added to and never marked for replacement.
    local options=()
    [[ $ros != sourced ]] || options=(--system-site-packages)
    mkdir -p "$venv"
    : >"$log"
    if [[ ! -x $venv/bin/python ]]; then
        touch "$unfinished"
        step "creating .venv with $python" "On Debian or Ubuntu: sudo apt install ${python##*/}-venv" \
            "$python" -m venv ${options[@]+"${options[@]}"} "$venv"
    fi
    touch "$venv/COLCON_IGNORE"
}

install_package() {
    local extras=test,dev,bags,wmm,plot numpy=numpy
    # Elsewhere numba has no wheels, and the kernels run without it.
    case $(uname -m) in x86_64 | aarch64 | arm64) extras+=,fast ;; esac
    # A system's message packages are compiled against its numpy, so numba and scipy must not pull in another.
    if [[ $ros == sourced ]]; then
        numpy=$("$python" -c 'import numpy; print("numpy==" + numpy.__version__)' 2>/dev/null) || numpy=numpy
    fi
    pip_install "installing ins_aided[$extras]" "$numpy" --editable ".[$extras]"
}

build_interfaces() (
    export PATH=$venv/bin:$PATH AMENT_PREFIX_PATH=$venv
    local build=$venv/$1.build
    rm -rf "$build"
    cmake -S "scripts/interfaces/$1" -B "$build" -DBUILD_TESTING=OFF -DPython3_EXECUTABLE="$venv/bin/python" \
        -DCMAKE_PREFIX_PATH="$venv" -DCMAKE_INSTALL_PREFIX="$venv" &&
        cmake --build "$build" --target install --parallel 2 &&
        rm -rf "$build"
)

# Two makes at once would install over each other.
if command -v flock >/dev/null; then
    exec 9<scripts/setup.sh
    flock 9 || true
fi

choose_ros_and_python
base="$ros ${ROS_DISTRO:--} $python $PWD"
[[ $ros == sourced ]] || base="$ros - $python $PWD"
contents=$(cat setup.py setup.cfg package.xml scripts/setup.sh scripts/interfaces/{*.*,*/*.*,*/*/*} | cksum)
if [[ -x $venv/bin/python && -f $stamp && ! -f $unfinished && $(<"$stamp") == "$base"$'\n'"$contents" ]]; then
    exit 0
fi

[[ $ros != wheels ]] || require_build_tools
prepare_venv
install_package
if [[ $ros == wheels ]]; then
    pip_install "installing the ROS 2 Jazzy wheels" "${RUNTIME_WHEELS[@]}" "${GENERATOR_WHEELS[@]}"
    for package in tf2_msgs geographic_msgs robot_localization; do
        step "building $package" "It needs a working C and C++ compiler and the Python headers." \
            build_interfaces "$package"
    done
fi
if [[ $ros != none ]]; then
    step "checking that rclpy and tf2_msgs load" \
        "Remove .venv and run make again. A sourced ROS 2 must include its tf2_msgs package." \
        "$venv/bin/python" -c 'import rclpy.node, rclpy.type_support, tf2_msgs.msg
rclpy.type_support.check_for_type_support(tf2_msgs.msg.TFMessage)'
fi
printf '%s\n' "$base" "$contents" >"$stamp"
rm -f "$unfinished"
say "done (ROS 2: $ros)"
