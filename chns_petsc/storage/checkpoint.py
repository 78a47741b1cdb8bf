"""Checkpoints: named fields and a few scalars, which any number of ranks can read back."""

import functools
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chns_petsc.errors import ChnsError, InputError
from chns_petsc.geometry.randomness import mix
from chns_petsc.mesh.axes import Axis
from chns_petsc.parallel import on_root
from chns_petsc.schema.keys import AXES
from chns_petsc.storage.collective import OwnedBlock, read_boxes, reading_together, write_draft
from chns_petsc.storage.files import CHECKPOINT, PREVIOUS_CHECKPOINT, NewerFormatError, open_to_read, sync
from chns_petsc.storage.layout import all_edges, same_edges


@dataclass(frozen=True)
class Checkpoint:
    arrays: dict[str, np.ndarray]
    scalars: dict[str, Any]
    warning: str | None = None


class _OtherGridError(InputError):
    """The checkpoint is whole, but has other cells."""


def checksums(arrays: Mapping[str, np.ndarray], block: OwnedBlock, face_axes: Mapping[str, int]) -> dict[str, int]:
    """For each field, the sum modulo 2⁶⁴ of a hash of every value with its place, which no split can change."""
    mine = own_checksums(arrays, block, face_axes)
    total = np.empty_like(mine)
    block.comm.Allreduce(mine, total)
    return dict(zip(arrays, total.tolist(), strict=True))


def own_checksums(arrays: Mapping[str, np.ndarray], block: OwnedBlock, face_axes: Mapping[str, int]) -> np.ndarray:
    """One block's part of those sums."""

    @functools.lru_cache(maxsize=1)
    def places(axis: int | None) -> np.ndarray:
        own = block.with_upper_faces(axis)
        return np.ravel_multi_index(np.ogrid[own.slices], own.cells[::-1]).astype(np.uint64) * np.uint64(
            0x9E3779B97F4A7C15
        )

    mine = np.zeros(len(arrays), dtype=np.uint64)
    for index, (name, values) in enumerate(arrays.items()):
        # The hash is one to one, so any change of one value changes the sum.
        mine[index] = mix(np.asarray(values, dtype=np.float64).view(np.uint64) + places(face_axes.get(name))).sum()
    return mine


def read_manifest(file: h5py.File, path: Path) -> dict[str, Any]:
    text = bytes(file["manifest"][()])
    if zlib.crc32(text) != file["manifest"].attrs["crc32"]:
        raise InputError(f"{path} is damaged: its manifest fails the checksum.")
    # Version 1 had closed sides only, and up to version 3 no axis was stretched.
    return {"face_axes": {}, "edges": {}, **json.loads(text)}


class Checkpoints:
    """The newest checkpoint in a folder and the one before it. All methods are collective."""

    def __init__(self, folder: Path, block: OwnedBlock, axes: Sequence[Axis]) -> None:
        self._newest, self._previous = folder / CHECKPOINT, folder / PREVIOUS_CHECKPOINT
        self._block = block
        self._stretched = {name: axis for name, axis in zip(AXES, axes, strict=False) if axis.is_stretched}
        self._newest_is_damaged = False

    def write(
        self, arrays: Mapping[str, np.ndarray], scalars: Mapping[str, Any], face_axes: Mapping[str, int] | None = None
    ) -> None:
        """Store this rank's block of each field, and rank 0's scalars. Until it is whole, the older ones stay.

        The fields in `face_axes` have the upper faces along that axis too.
        """
        face_axes = {name: axis for name, axis in (face_axes or {}).items() if name in arrays}
        sums = checksums(arrays, self._block, face_axes)
        manifest = {"cells": list(self._block.cells), "checksums": sums, "face_axes": face_axes, "scalars": scalars}
        manifest["edges"] = {name: all_edges(axis).tolist() for name, axis in self._stretched.items()}

        def describe(file: h5py.File) -> None:
            file["manifest"] = np.bytes_(text := json.dumps(manifest).encode())
            file["manifest"].attrs["crc32"] = zlib.crc32(text)
            file.create_group("arrays")

        datasets = {
            f"arrays/{name}": (values, self._block.with_upper_faces(face_axes.get(name)))
            for name, values in arrays.items()
        }
        draft = write_draft(self._newest, self._block.comm, datasets, describe)
        on_root(self._block.comm, f"write {self._newest}", lambda: self._promote(draft))
        self._newest_is_damaged = False

    def read(self) -> Checkpoint | None:
        """The newest whole checkpoint, or None if the run never wrote one. No file is changed."""
        candidates = (self._newest, self._previous)
        found = on_root(self._block.comm, f"find {self._newest}", lambda: [p for p in candidates if p.exists()])
        if not found:
            return None
        faults = [] if self._newest in found else [f"{self._newest} is missing."]
        for path in found:
            try:
                checkpoint = self._read(path)
            except (NewerFormatError, _OtherGridError):
                raise
            except ChnsError as error:
                faults.append(f"{str(error).rstrip('.')}.")
                continue
            self._newest_is_damaged = bool(faults)
            return replace(checkpoint, warning=f"{faults[0]} Going on from the older {path}.") if faults else checkpoint
        raise InputError(
            " ".join(faults) + " There is no whole checkpoint to resume from, and no file was changed. "
            "To start a new run from the last stored frame, set initial.file."
        )

    def _promote(self, draft: Path) -> None:
        if self._newest.exists() and not self._newest_is_damaged:
            # A second link, where there are links, so that at no moment the folder lacks a checkpoint.h5.
            self._previous.unlink(missing_ok=True)
            try:
                self._previous.hardlink_to(self._newest)
            except OSError:
                self._newest.replace(self._previous)
        draft.replace(self._newest)
        sync(draft.parent)

    def _read(self, path: Path) -> Checkpoint:
        block, arrays = self._block, {}
        manifest = on_root(block.comm, f"read {path}", lambda: self._read_manifest(path))
        with reading_together(path, block.comm) as file:
            for name in manifest["checksums"]:
                own = block.with_upper_faces(manifest["face_axes"].get(name))
                arrays[name] = read_boxes(file["arrays"][name], [own.slices], own.count[::-1])
        for name, found in checksums(arrays, block, manifest["face_axes"]).items():
            if found != manifest["checksums"][name]:
                raise InputError(f"{path} is damaged: {name} fails the checksum.")
        return Checkpoint(arrays, manifest["scalars"])

    def _read_manifest(self, path: Path) -> dict[str, Any]:
        block = self._block
        with open_to_read(path, CHECKPOINT) as file:
            manifest = read_manifest(file, path)
            if difference := self._other_grid(manifest):
                raise _OtherGridError(
                    f"{path} has {difference}. A run can't be resumed on another grid: start a new one with "
                    "initial.file set to this run's fields.h5."
                )
            for name in manifest["checksums"]:
                if file["arrays"][name].shape != block.with_upper_faces(manifest["face_axes"].get(name)).cells[::-1]:
                    raise InputError(f"{path} is damaged: {name} has the wrong shape.")
        return manifest

    def _other_grid(self, manifest: Mapping[str, Any]) -> str | None:
        if manifest["cells"] != list(self._block.cells):
            return f"{manifest['cells']} cells and the case has {list(self._block.cells)}"
        for name in sorted({*manifest["edges"], *self._stretched}):
            if name not in self._stretched or not same_edges(self._stretched[name], manifest["edges"].get(name, ())):
                return f"as many cells as the case, but other edges along {name}"
        return None
