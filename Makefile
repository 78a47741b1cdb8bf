# make run   [ARGS="--end 0.1"] [RANKS=4]   run the coalescence case, or the one in ARGS, and draw it
# make test  [ARGS="-k formula"]            run the tests
# make lint                                 check style, types and the direction of imports
# make bench [ARGS=...]                     measure speed
# make test-debian [ARGS=...]               run the tests on Debian 12's own PETSc, MPI, HDF5 and Numba
# make test-slurm [ARGS=...]                run the job scripts on a real Slurm of one node, as root
# make env                                  only set up; the others do it when needed
#
# MPI=mpich uses a second environment, with MPICH. PYTHON=... uses that interpreter and sets nothing up.

MPI = openmpi
ENV_DIR = $(if $(filter openmpi,$(MPI)),.conda,.conda-$(MPI))
PYTHON = $(ENV_DIR)/bin/python
WORKERS = $(shell "$(PYTHON)" -c "import xdist" 2>/dev/null && echo --numprocesses=2)

# One thread for each rank. Open MPI must be told to run as root, as in a container, and on more ranks than cores.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1
export OMPI_ALLOW_RUN_AS_ROOT = 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

.PHONY: env run test test-debian test-slurm lint bench

ifeq ($(origin PYTHON),command line)
env:
else
# Our own environment runs on one machine, where looking for a network only slows the start.
export OMPI_MCA_pml ?= ob1
export OMPI_MCA_btl ?= self,sm
export PYTHONNOUSERSITE = 1
ACTIVATE = PATH="$$(cd "$(ENV_DIR)" && pwd)/bin:$$PATH"

env:
	@python3 scripts/make_env.py "$(ENV_DIR)" "$(MPI)"
endif

# On a machine that has other work, ranks that spin while they wait slow each other down.
run: export OMPI_MCA_mpi_yield_when_idle ?= 1
run: env
	@$(ACTIVATE) "$(PYTHON)" scripts/run_and_plot.py $(ARGS)

test: env
	@# Where Python is told to keep no bytecode, each of the tests' launches would compile the package anew.
	-@"$(PYTHON)" -m compileall -q chns_petsc tests/support
	$(ACTIVATE) "$(PYTHON)" -m pytest $(WORKERS) $(ARGS)

test-debian:
	scripts/test_debian.sh $(ARGS)

test-slurm: env
	$(ACTIVATE) scripts/slurm_trial.sh "$(PYTHON)" $(ARGS)

lint: env
	"$(PYTHON)" -m ruff check .
	"$(PYTHON)" -m ruff format --check .
	"$(PYTHON)" -m mypy
	"$(PYTHON)" -c "from importlinter.cli import lint_imports_command; lint_imports_command()"

bench: env
	@test -n "$$DEDALUS_PYTHON" || python3 scripts/make_env.py .conda-dedalus peer
	$(ACTIVATE) "$(PYTHON)" benchmarks/run.py $(ARGS)
