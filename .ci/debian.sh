# What the scripts for other systems share. They need Debian on x86-64.

# Install the packages that are missing.
need() {
    dpkg -s "$@" > /dev/null 2>&1 && return
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "$@"
}

# Unpack this package's wheel and what it needs for another system: a folder, then pip's arguments.
wheels_into() {
    local target=$1 pip=("$work/tools/bin/python" -m pip --quiet)
    shift
    python3 -m venv "$work/tools"
    "${pip[@]}" install --upgrade pip
    # docplex has no wheel, and pip builds none for another system.
    "${pip[@]}" wheel --no-deps --wheel-dir "$work/wheels" . docplex
    rm -rf build
    "${pip[@]}" install --no-compile --upgrade --target "$target" --python-version 3.11 \
        --only-binary :all: --find-links "$work/wheels" "$@"
}
