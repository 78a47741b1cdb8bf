"""Where a run gets its solids from: formulas, images, or the folder that it resumes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.dimensionless import has_one_fluid
from chns_petsc.errors import InputError
from chns_petsc.geometry.images.voxels import Image
from chns_petsc.geometry.signed_distance import SolidReader, open_solid
from chns_petsc.mesh.axes import fold_cells, fold_edges
from chns_petsc.mesh.partition import Partition
from chns_petsc.parallel import on_root
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.wetting.wetted_walls import wetted_walls
from chns_petsc.schema.sections.solids import Solid
from chns_petsc.simulation.run_warnings import throat_warning
from chns_petsc.simulation.solid_report import describe_solids, probe_warnings, wide_cell_warnings
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.files import FIELDS_FILE, SOLIDS_FILE, SOLIDS_VERSION
from chns_petsc.storage.folder import read_status
from chns_petsc.storage.frames import read_from
from chns_petsc.storage.layout import SOLID
from chns_petsc.storage.solid_distances import (
    DISTANCE,
    check_distances,
    corner_block,
    link_names,
    read_part,
    write_distances,
)

MOST_TRIED = 2**20  # cells that a dry run cuts
ANEW = "For other solids, start a new run, from this one's last frame by initial.file if you like."


def try_solids(
    case: Case, comm: MPI.Intracomm, resumed: Path | None, earlier: Case | None
) -> tuple[list[str], list[str]]:
    """Collective. Cut the grid as the run will, unless it is large, and give the header's lines and the warnings."""
    if not case.solids:
        return [], []
    source = SolidSource(case, comm, resumed, earlier)
    if math.prod(case.domain.cells) > MOST_TRIED:
        unchecked = f"on over {MOST_TRIED:,} cells, only the run itself checks the paths and throats between the solids"
        return on_root(comm, "read the solids", lambda: source.describe(None)), [*source.warnings, unchecked]
    grid = Grid(case, comm, source)
    try:
        source.confirm(grid)
        wetted_walls(case, grid)  # which checks their angles
        assert grid.passages is not None
        narrow = 0.0 if has_one_fluid(case) else grid.passages.narrow_share
        found = source.describe(grid), source.warnings_on(grid) + [throat_warning(case, narrow)] * bool(narrow)
        try_stages(case, grid)
        return found
    finally:
        grid.destroy()


def try_stages(case: Case, grid: Grid) -> None:
    """Collective. Refuse the least or the greatest value if the solids rule it out. The grid keeps the last tried."""
    values = case.stages.values
    for value in sorted({min(values), max(values)}) if values and case.solids else ():
        try:
            grid.take_physics(stage := case.holding(value))
            wetted_walls(stage, grid)
        except InputError as error:
            raise InputError(f"where stages.values has {case.stages.parameter} = {value:g}: {error}") from None


class SolidSource(SolidReader):
    """Making one, `describe` on a grid, `confirm`, `warnings_on` and `store` are collective.

    `resumed` is the folder of a run of the `earlier` case.
    """

    case: Case

    def __init__(self, case: Case, comm: MPI.Intracomm, resumed: Path | None, earlier: Case | None) -> None:
        super().__init__(case)
        cells = case.domain.cells
        if earlier and resumed and case.solids:
            status = on_root(comm, f"read {resumed}", lambda: read_status(resumed))
            self.corners_only = status.get("checkpoint_step") is not None and SOLIDS_VERSION not in status
        self._block = OwnedBlock(comm, cells, *Partition.even(cells, comm.size).box(comm.rank))
        from_files = [solid for solid in case.solids if solid.file]
        self.warnings: list[str] = []
        self._owned: dict[str, dict[str, np.ndarray]] = {}
        self._images: dict[str, Image] = {}
        self._resumed = resumed if from_files else None
        self._stored = self._resumed / SOLIDS_FILE if self._resumed else None
        if earlier and self._stored and on_root(comm, f"read {self._stored}", self._stored.exists):
            self._digests, has_links = check_distances(self._stored, self._block, [solid.name for solid in from_files])
            self.corners_only = not has_links
            self.warnings = on_root(comm, "read the solids", lambda: list(self._changes(earlier)))
        else:
            self._stored = None
            self._images = on_root(
                comm, "read the solids", lambda: {it.name: open_solid(case, it) for it in from_files}
            )
            self._digests = {name: image.digest for name, image in self._images.items()}

    def _changes(self, earlier: Case) -> Iterator[str]:
        """A file may be gone, changed or moved. To name another image is to ask for another grid."""
        for index, (solid, before) in enumerate(zip(self.case.solids, earlier.solids, strict=True)):
            if solid.file is None:
                continue
            if not solid.file.exists():
                if solid.file != before.file:
                    yield f"{solid.file} does not exist, and the run keeps the solid that it began with"
                continue
            with suppress(InputError):
                if open_solid(self.case, solid).digest == self._digests[solid.name]:
                    continue
            has_moved = before.file and before.file.name == solid.file.name and not before.file.exists()
            if solid.file != before.file and not has_moved:
                raise InputError(f"solids[{index}].file: {solid.file} is not the image that the run began with. {ANEW}")
            yield (
                f"{solid.file} has changed since the run began, or an earlier release read it differently. The run "
                "keeps the solid that it had then"
            )

    def describe(self, grid: Grid | None) -> list[str]:
        return describe_solids(self.case, self._images, grid) if self.case.solids else []

    def confirm(self, grid: Grid) -> None:
        """A resume that had to read the images again must find the solids of its frames."""
        if self._resumed is None or self._stored or grid.geometry.solids is None:
            return
        solid, error = 1.0 - grid.block.owned(grid.geometry.solids.volume_fraction), 0.0
        with suppress(InputError):  # the run may have no frame yet, and damage to the file is reported later
            stored = read_from(self._resumed / FIELDS_FILE, lambda file: file[SOLID][self._block.slices])
            error = abs(stored - solid).max() if stored.shape == solid.shape else 0.0
        if grid.comm.allreduce(error, MPI.MAX) > 1e-3:
            raise InputError(
                f"solids: {self._resumed / SOLIDS_FILE} is missing, and the images no longer give the solids that "
                f"the run began with. Put the old images back. {ANEW}"
            )

    def warnings_on(self, grid: Grid) -> list[str]:
        """All that the solids give on a grid."""
        cuts, passages = grid.geometry.solids, grid.passages
        if cuts is None or passages is None:
            return self.warnings
        on_grid = wide_cell_warnings(self.case, grid.block, cuts) + probe_warnings(self.case, grid.block, cuts)
        return self.warnings + passages.warnings + on_grid

    def expect(self, partition: Partition) -> None:
        comm = self._block.comm
        self._block = OwnedBlock(comm, partition.cells, *partition.box(comm.rank))

    def image(self, solid: Solid) -> Image:
        return self._images[solid.name]

    def distances(self, solid: Solid, corners: Sequence[np.ndarray]) -> np.ndarray:
        if solid.file and self._stored:
            inside = list(map(fold_edges, corners, self.case.domain.cells, self.case.boundary.periodic))
            distances = read_part(self._stored, self._block.comm, solid.name, DISTANCE, inside)
        else:
            distances = super().distances(solid, corners)
        if solid.file:
            self._keep(solid, DISTANCE, distances, corners)
        return distances

    def connectivity(self, solid: Solid, cells: Sequence[np.ndarray]) -> np.ndarray:
        names = link_names(len(cells))
        if self._stored:
            faces = list(map(fold_edges, cells, self.case.domain.cells, self.case.boundary.periodic))
            inside = list(map(fold_cells, cells, self.case.domain.cells, self.case.boundary.periodic))
            read = partial(read_part, self._stored, self._block.comm, solid.name)
            rows = [
                read(name, [*inside[:row], *faces[row : row + 1], *inside[row + 1 :]]) for row, name in enumerate(names)
            ]
            links = np.array(rows)
        else:
            links = super().connectivity(solid, cells)
        for name, row in zip(names, links, strict=True):
            self._keep(solid, name, row, cells)
        return links

    def _keep(self, solid: Solid, name: str, values: np.ndarray, indices: Sequence[np.ndarray]) -> None:
        """This rank's part of a dataset, until it is stored."""
        spans = zip(corner_block(self._block).slices, indices[::-1], strict=True)
        owned = tuple(slice(span.start - index[0], span.stop - index[0]) for span, index in spans)
        self._owned.setdefault(solid.name, {})[name] = values[owned]

    def store(self, folder: Path) -> None:
        owned, self._owned = self._owned, {}
        if owned and self._stored != folder / SOLIDS_FILE:
            write_distances(folder / SOLIDS_FILE, self._block, owned, self._digests)
