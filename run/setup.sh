# shellcheck shell=bash
# Sourced by the scripts beside it. Installs what is missing, and defines how they build and launch.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
    echo "error: $*" >&2
    exit 1
}

# In the environment of environment.yml, everything comes from there. It has its own build folder, as Cargo would not
# notice another MPI.
if [[ -n ${CONDA_PREFIX:-} && -x $CONDA_PREFIX/bin/mpicc && -x $CONDA_PREFIX/bin/h5pcc ]]; then
    export HDF5_DIR=${HDF5_DIR:-$CONDA_PREFIX} NETCDF_DIR=${NETCDF_DIR:-$CONDA_PREFIX} LIBCLANG_PATH=${LIBCLANG_PATH:-$CONDA_PREFIX/lib}
    export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target/conda}
    [[ ${RUSTFLAGS:-} == *"$CONDA_PREFIX/lib"* ]] || export RUSTFLAGS="${RUSTFLAGS:-} -C link-arg=-Wl,-rpath,$CONDA_PREFIX/lib"
fi
target=${CARGO_TARGET_DIR:-$root/target}
program=$target/release/otmesh-mpi

# Debian's names for the libraries and tools that are not there. A cluster's own modules count.
missing_for_build() {
    command -v cc >/dev/null || echo build-essential
    command -v pkg-config >/dev/null || echo pkg-config
    command -v mpicc >/dev/null || echo libopenmpi-dev
    command -v mpirun >/dev/null || echo openmpi-bin
    [[ -n ${HDF5_DIR:-} ]] || command -v h5pcc >/dev/null || echo libhdf5-openmpi-dev
    [[ -n ${NETCDF_DIR:-} ]] || command -v nc-config >/dev/null || echo libnetcdf-dev
    [[ -n ${LIBCLANG_PATH:-} || $(uname) == Darwin ]] || compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
        compgen -G '/usr/lib*/libclang.so*' >/dev/null || echo libclang-dev
}

missing_for_python() {
    python3 -c 'import ensurepip' 2>/dev/null || echo python3-venv
}

missing_for_fortran() {
    mpifort --version >/dev/null 2>&1 || echo gfortran
}

install_packages() {
    (($#)) || return 0
    local without_root="  Without root: micromamba create -f $root/environment.yml; micromamba run -n otmesh $0"
    if ! command -v apt-get >/dev/null; then
        fail "install your system's equivalents of these Debian packages, and run this again: $*
  Fedora: dnf install gcc pkgconf openmpi-devel hdf5-openmpi-devel netcdf-devel clang-devel; module load mpi
  macOS:  brew install pkgconf open-mpi hdf5-mpi netcdf
$without_root"
    fi
    local as_root=()
    if ((EUID != 0)); then
        command -v sudo >/dev/null || fail "ask an administrator to run: apt-get install $*
$without_root"
        as_root=(sudo)
    fi
    echo "Installing $*" >&2
    # A third-party source that fails to update should not stop the install.
    "${as_root[@]}" apt-get update -qq >&2 || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null ||
        fail "could not install; ask an administrator to run: apt-get install $*
$without_root"
}

# Arguments name further functions that list missing packages.
set_up() {
    local packages lister
    mapfile -t packages < <(for lister in missing_for_build "$@"; do "$lister"; done)
    install_packages "${packages[@]}"
    command -v cargo >/dev/null || PATH=$HOME/.cargo/bin:$PATH
    command -v cargo >/dev/null || fail "install Rust 1.89 or later from https://rustup.rs, or use $root/environment.yml"
    # Debian may point `pkg-config hdf5` at the serial library.
    if [[ -z ${HDF5_DIR:-} && $(pkg-config --libs hdf5 2>/dev/null) == *serial* ]]; then
        HDF5_DIR=$(pkg-config --libs-only-L hdf5-openmpi | grep -o '/[^ ]*hdf5[^ ]*')
        export HDF5_DIR
    fi
}

# OTMESH_CARGO_FLAGS adds targets, and lets one script make the others share its build.
build() {
    local flags
    read -ra flags <<<"${OTMESH_CARGO_FLAGS:-}"
    cargo build --release --locked --manifest-path "$root/Cargo.toml" "${flags[@]}" >&2
}

# Puts a Python with the packages in the given requirements files first on the path.
use_python() {
    local requirements
    [[ -x $target/python/bin/pip ]] || python3 -m venv "$target/python"
    for requirements; do
        "$target/python/bin/pip" install --quiet --no-compile --disable-pip-version-check -r "$requirements" >&2
    done
    PATH=$target/python/bin:$PATH
}

# The tests that depend on which MPI and which HDF5 are in use.
test_many_ranks() {
    export OMPI_MCA_mpi_yield_when_idle=1
    cargo test --release --locked --workspace --exclude otmesh-header --no-fail-fast \
        --test ranks --test restart --test failures --test library --test coupling
    pytest --quiet -rs -p no:cacheprovider tests/python/test_{cluster,faults,grids,output,series}.py
}

# Lets Open MPI run as root, on more ranks than cores, and on this machine alone. Other MPIs ignore these.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
export OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
command -v ssh >/dev/null || export OMPI_MCA_plm_rsh_agent=false PRTE_MCA_plm_ssh_agent=false
[[ $(uname) != Linux ]] || export OMPI_MCA_oob_tcp_if_include=lo
export OTMESH_PROGRAM=$program
