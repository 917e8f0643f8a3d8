# What the scripts in this folder share. Each sets TESTS; its arguments, if any, go to pytest instead.
#   PYTHON           this machine's Python, 3.11 or later
#   RTRLS_PLATFORMS  where downloads and compiled kernels are kept; checkouts may share it
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/../.."
checkout=$PWD
PYTHON=${PYTHON:-python3}
mkdir -p "${RTRLS_PLATFORMS:=.platforms}"
store=$(cd "$RTRLS_PLATFORMS" && pwd)
if (($#)); then TESTS=("$@"); fi

unset PYTHONPATH PYTHONHOME
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

requirements() {
  "$PYTHON" "$checkout/.ci/platforms/requirements.py" "$@"
}

install_debian_packages() {
  if ! dpkg --status "$@" > /dev/null 2>&1; then
    local sudo
    sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
  fi
}

# build_once FOLDER COMMAND...: has the command fill the folder, unless it has done so before with
# the same arguments. The stamp comes last, so an interrupted build starts again.
build_once() {
  local folder=$1
  shift
  if [ "$(cat "$folder/.built" 2> /dev/null)" != "$*" ]; then
    echo "Building $folder"
    rm -rf "$folder"
    mkdir -p "$folder"
    "$1" "$folder" "${@:2}"
    echo "$*" > "$folder/.built"
  fi
}

# install_wheels FOLDER REQUIREMENTS PIP_FLAGS...: for the platform that the flags name.
install_wheels() {
  "$PYTHON" -m venv --clear "$scratch/pip"
  echo "$2" > "$scratch/requirements.txt"
  "$scratch/pip/bin/python" -m pip install --quiet --target "$1" --only-binary=:all: \
    --requirement "$scratch/requirements.txt" "${@:3}"
}

# run_checks PYTHON_COMMAND...: the tests run even if the demo fails, so that one run shows all.
run_checks() {
  local status=0
  "$@" -c 'import platform; print(platform.platform(), "Python", platform.python_version())'
  "$@" -m rtrls demo --quiet || { status=1; echo "The demo failed." >&2; }
  "$@" -m pytest -p no:cacheprovider --continue-on-collection-errors "${TESTS[@]}" || status=1
  return $status
}
