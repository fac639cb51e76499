"""A folder of seeds, corrections or further channels, matched to a cohort's cases by name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ...errors import JointPriorError
from ..dicom.headers import is_dicom
from ..paths import MARKUPS_SUFFIXES, case_keys, listing, stem_of, suffix_of, visible_entries
from .scans import FoundScan, case_names
from .survey import Entry, LeftOut, parts_of, survey


class FilesByCase:
    def __init__(self, folder: Path) -> None:
        found = survey(folder)
        markups = [each.path for each in found.left_out if suffix_of(each.path) in MARKUPS_SUFFIXES]
        entries = [*found.entries, *(Entry(path, parts_of(path, folder)) for path in markups)]
        self.paths = [entry.path for entry in entries]
        self._index: dict[tuple[int, str], list[Path]] = defaultdict(list)
        for entry in entries:
            for key in enumerate(case_keys(case_names([entry])[0])):
                self._index[key].append(entry.path)

    @staticmethod
    def is_one(path: Path) -> bool:
        """False for a file, and for a folder that is itself one DICOM series."""
        if not path.is_dir() or not any(map(is_dicom, visible_entries(path))):
            return path.is_dir()
        return not any(entry.path == path for entry in survey(path).entries)

    def find(self, case: str, scan: Path) -> Path | None:
        """Return the file that has a case's name, or its scan's, apart from `_seeds` and such."""
        for name in (case, stem_of(scan)):
            keys = case_keys(name)
            for own, other in [(0, 0), (1, 0), (0, 1), (1, 1)]:
                if len(found := self._index.get((other, keys[own]), [])) > 1:
                    raise JointPriorError(
                        f"{scan}: {listing(found)} all match this case. Keep one, or rename them."
                    )
                if found:
                    return found[0]
        return None

    def unmatched(self, scans: Iterable[FoundScan]) -> list[LeftOut]:
        """Return the files whose names fit no case."""
        keys = {key for s in scans for name in (s.name, stem_of(s.path)) for key in case_keys(name)}
        used = {path for (_, key), paths in self._index.items() if key in keys for path in paths}
        return [LeftOut(path, "no case has its name") for path in self.paths if path not in used]
