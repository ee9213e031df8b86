"""The output folder: whose files are in it, and which run may write to it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from ..support.errors import CaseError
from .files import partial, receiver_file, shot_folder
from .lock import Lock
from .summary import read_summary

PLOTS = re.compile(r"(snapshots|animation|seismograms|gather)-[\w.-]+\.(png|gif|pdf|svg)|energy\.(png|pdf|svg)")


class Folder:
    """For rank 0 alone. Making one takes the folder for this run, and changes no result that is in it."""

    def __init__(self, path: Path, receivers: list[str], reuse: bool) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(path)
        except OSError as error:
            raise CaseError(f"cannot use {path} as the output folder: {error.strerror}") from None
        try:
            self.summary = read_summary(path)
            ours = {*self._files(self.summary["receivers"]), path / "summary.json"} if self.summary else set()
            for file in [*self._files(receivers), path / "summary.json"]:
                if file not in ours and os.path.lexists(file):
                    raise CaseError(f"{file} is in the way, and is no result of ours. Move it, or use another folder")
            if self.summary and not reuse:
                raise CaseError(
                    f"{path} holds results. Use --resume to go on, --overwrite to replace them, or another folder"
                )
        except BaseException:
            self.release()
            raise

    def _files(self, receivers: list[str]) -> list[Path]:
        files = [self.path / name for name in ("checkpoint.h5", "fields.xdmf", "energy.csv")]
        files += [receiver_file(self.path, name) for name in receivers]
        return files + [f for f in self.path.glob("fields/*") if re.fullmatch(r"(mesh|\d{9,})\.h5(\.part)?", f.name)]

    def clear(self) -> None:
        """Removes the earlier run's files. Its summary stays until the next one replaces it."""
        if self.summary:
            plots = [file for file in self.path.glob("plots/*") if PLOTS.fullmatch(file.name)]
            for file in self._files(self.summary["receivers"]) + plots:
                file.unlink(missing_ok=True)
                partial(file).unlink(missing_ok=True)
            self._drop_shots()
            for name in ("fields", "receivers", "plots", "shots"):
                with suppress(OSError):
                    (self.path / name).rmdir()

    def _drop_shots(self) -> None:
        for name in self.summary.get("shots", ()) if self.summary else ():
            if read_summary(path := shot_folder(self.path, name)):
                shot = Folder(path, [], reuse=True)
                shot.clear()
                (path / "summary.json").unlink()
                shot.release()
            with suppress(OSError):
                path.rmdir()

    def release(self) -> None:
        self._lock.release()
