#!/bin/sh
# What `make test-debian` does: run the tests on Debian's own packages, which are as old as many a cluster's.
# The arguments go to pytest. PETSC_DIR chooses another of Debian's builds, such as the one with 64-bit indices.
set -eu
cd "$(dirname "$0")/.."

packages="python3-petsc4py python3-petsc4py-real python3-mpi4py python3-h5py-mpi python3-numba python3-scipy
    python3-matplotlib python3-pil python3-tifffile python3-tomli-w python3-tqdm openmpi-bin python3-venv
    python3-pytest python3-hypothesis python3-skimage python3-sympy python3-xarray python3-h5netcdf"
for package in $packages; do
    if [ "$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
        echo "$package is missing. As root, on Debian: apt-get install --no-install-recommends" $packages >&2
        exit 2
    fi
done

# Nothing may come from another Python or MPI. Only PETSc's -dev package would make the link that petsc4py looks for.
unset PYTHONPATH
export PATH=/usr/bin:/bin PYTHONNOUSERSITE=1 OMPI_MCA_btl=self,vader
export PETSC_DIR="${PETSC_DIR:-$(echo /usr/lib/petscdir/petsc3.*/*-real)}"

if [ ! .venv-debian/installed -nt pyproject.toml ]; then
    python3 -m venv --system-site-packages .venv-debian
    .venv-debian/bin/python -m pip install --quiet --no-deps --editable .
    touch .venv-debian/installed
fi
exec .venv-debian/bin/python -m pytest "$@"
