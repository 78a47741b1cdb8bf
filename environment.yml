# The one list of what `make env` installs.
name: chns_petsc
channels:
  - conda-forge
dependencies:
  - python=3.12
  - openmpi
  - petsc=*=real*
  - petsc4py
  - mpi4py
  - h5py=*=mpi_*
  - numpy
  - scipy
  - numba
  - matplotlib-base
  - scikit-image
  - sympy
  - pillow
  - tifffile
  - imagecodecs
  - tomli-w
  - tqdm
  - pip
  - setuptools
  # tests and checks
  - pytest
  - pytest-xdist
  - hypothesis
  - xarray
  - h5netcdf
  - ruff
  - mypy
  - pip:
      - import-linter
      - vtk
