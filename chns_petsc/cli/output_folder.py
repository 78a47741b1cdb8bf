"""The folder of a command that stores no run, and so may share it with other files."""

import os
from pathlib import Path

from chns_petsc.errors import InputError
from chns_petsc.parallel import Comm, on_root


def make_folder(output: str | Path | None, name: str, comm: Comm) -> Path:
    """Collective. With no `output`, it is a new one under results/ that is called after `name`."""
    from chns_petsc.storage.folder import RunFolder

    if output is None:
        new = RunFolder.create(None, name, comm)
        new.close()
        return new.path
    folder = Path(output).expanduser()

    def make() -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--output {folder} can't be made a folder: {error.strerror}") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"--output {folder} can't be written to")

    on_root(comm, f"create {folder}", make)
    return folder
