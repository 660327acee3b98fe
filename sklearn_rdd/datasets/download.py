"""Checksummed files, downloaded once."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from urllib.error import URLError

from sklearn.datasets import fetch_file

Folder = str | os.PathLike[str] | None

# Beside scikit-learn's own downloads.
_DEFAULT_DATA_HOME = "~/scikit_learn_data/sklearn_rdd"


@dataclass(frozen=True)
class RemoteFile:
    """A published file, with the checksum that any copy of it must have."""

    folder_url: str
    name: str
    sha256: str

    def local_copy(self, data_home: Folder, download_if_missing: bool) -> Path:
        """The path of a verified copy. A file that differs is reported, and never overwritten."""
        folder = data_home or os.environ.get("SKLEARN_RDD_DATA") or _DEFAULT_DATA_HOME
        path = Path(folder).expanduser() / self.name
        url = f"{self.folder_url}/{self.name}"

        if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256:
            return path
        if path.exists():
            raise OSError(f"{path} has the wrong SHA256 checksum. Delete it, to download {url}.")
        if not download_if_missing:
            raise FileNotFoundError(
                f"{path} is missing and download_if_missing is False. It comes from {url}."
            )

        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            downloaded = fetch_file(url, path.parent, self.name, self.sha256, n_retries=1)
        except URLError as error:
            raise OSError(f"Could not download {url} ({error}). Save it as {path}.") from error
        return Path(downloaded)
