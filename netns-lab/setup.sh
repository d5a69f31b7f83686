# shellcheck shell=bash
# Shared by netns-lab/demo and tests/run, on Debian or Ubuntu. A step that is done costs nothing.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$checkout/.venv

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "this needs root, and there is no sudo: $*"
    fi
}

# install_packages NAME...
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "No apt here. Assuming that you have the equivalents of: $*" >&2
        return
    fi
    local package missing=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}" >&2
    as_root apt-get update -qq >&2
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

find_python() {
    local python
    for python in python3 python3.{14,13,12,11}; do
        if "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    return 1
}

# install_primed EXTRA: this checkout, editable, in .venv
install_primed() {
    local stamp=$venv/installed-$1 wanted
    wanted="$checkout $(cksum <"$checkout/pyproject.toml")"
    [[ -x $venv/bin/python && $(cat "$stamp" 2>/dev/null) == "$wanted" ]] && return
    find_python >/dev/null || install_packages python3 python3-venv
    find_python >/dev/null || install_packages python3.11-venv # Ubuntu 22.04
    find_python >/dev/null || fail "Python 3.11 or later is needed"
    echo "Installing primed[$1] in $venv" >&2
    [[ -x $venv/bin/python && -x $venv/bin/pip ]] || "$(find_python)" -m venv --clear "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e "${checkout}[$1]" >&2
    echo "$wanted" >"$stamp"
}

# run_privileged COMMAND...: as this user if a user namespace will do, and otherwise with sudo
run_privileged() {
    if ((EUID == 0)) || { [[ -w /dev/net/tun ]] && unshare -Urn true 2>/dev/null; }; then
        exec "$@"
    fi
    echo "This system gives users no network namespaces with TUN devices, so using sudo" >&2
    as_root env PYTHONDONTWRITEBYTECODE=1 "$@"
}
