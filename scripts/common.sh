# shellcheck shell=bash
# Sourced by the other scripts: installs what the machine lacks, and finds or builds the program.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
# shellcheck disable=SC2034  # The scripts that source this file read it.
maturin='maturin==1.16.*'
# shellcheck disable=SC2034
training_packages=('torch==2.16.*' 'numpy==2.*' 'opencv-python-headless==5.*')

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Prints the comment at the top of the script, and exits with the given status.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
    exit "$1"
}

# Installs those of the named Debian packages that are missing. Elsewhere, it trusts that they are there.
need_packages() {
    command -v dpkg-query >/dev/null || return 0
    local package missing=() as_root=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "installing ${missing[*]}" >&2
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

need_build_packages() {
    need_packages build-essential pkg-config gfortran libclang-dev libopenblas-dev \
        libavcodec-dev libavformat-dev libavutil-dev libswresample-dev libswscale-dev libcurl4-openssl-dev libssl-dev
}

need_test_packages() {
    need_packages ffmpeg chromium openssl procps tcsh shellcheck parallel openssh-server openssh-client
}

# Makes the folder $1 with the packages of conda-forge that follow.
need_conda() {
    [[ ! -f $1/whole ]] || return 0
    command -v micromamba >/dev/null || die "this needs micromamba, to install ${*:2} from conda-forge"
    rm -rf "$1"
    micromamba create --quiet --yes --prefix "$1" --override-channels --channel conda-forge "${@:2}" >&2
    touch "$1/whole"
}

# Sets $reprocs: to $REPROCS if that is set, or else to a release build of this checkout. It installs nothing.
# shellcheck disable=SC2034  # The scripts that source this file read it.
find_reprocs() {
    reprocs=${REPROCS:-$target/release/reprocs}
    [[ -z ${REPROCS:-} ]] || return 0
    cargo build --release --locked --manifest-path "$root/Cargo.toml" >&2 ||
        die "cannot build the program: run scripts/setup first, or name an installed one, as in REPROCS=reprocs"
}

need_reprocs() {
    [[ -n ${REPROCS:-} ]] || need_build_packages
    find_reprocs
}

# Makes the Python environment $1, with the packages that follow. uv unpacks PyTorch three times as fast as pip.
need_python() {
    local environment=$1
    shift
    if [[ ! -x $environment/bin/uv ]]; then
        python3 -c 'import ensurepip' 2>/dev/null || need_packages python3 python3-venv
        python3 -m venv "$environment"
        "$environment/bin/pip" install --quiet --disable-pip-version-check uv >&2
    fi
    UV_HTTP_TIMEOUT=${UV_HTTP_TIMEOUT:-180} "$environment/bin/uv" pip install --quiet --no-cache --python "$environment/bin/python" "$@" >&2
}
