"""Files to engine values, and back."""

from .atomic import atomic_path, check_destination, write_text
from .cases import TrainingFolder, read_cases
from .folders.beside import FilesByCase
from .folders.scans import RECORDS, Cohort, FoundScan, find_scans, result_suffix
from .folders.survey import LeftOut
from .formats.stored import StoredVolume
from .geometry import laid_on
from .images import files_of, read_image
from .labels import check_labels_writable, read_labels, write_labels
from .names import read_names
from .naming import matched, name_key
from .paths import (
    WRITABLE_SUFFIXES,
    blaming,
    existing_file,
    listing,
    refuse_overwriting,
    stem_of,
    suffix_of,
    visible_entries,
)
from .presets import read_preset, write_preset
from .prior_format import read_prior
from .review import (
    ACCEPTED,
    FLAGGED,
    PROPOSED,
    TO_DO,
    Figures,
    Review,
    ReviewCase,
    accepted_cases,
)
from .seeds import read_clicks, read_seeds
from .text import read_json, write_csv
from .values import is_labelmap
from .writing import check_writable, write_image

__all__ = [
    "ACCEPTED",
    "FLAGGED",
    "PROPOSED",
    "RECORDS",
    "TO_DO",
    "WRITABLE_SUFFIXES",
    "Cohort",
    "Figures",
    "FilesByCase",
    "FoundScan",
    "LeftOut",
    "Review",
    "ReviewCase",
    "StoredVolume",
    "TrainingFolder",
    "accepted_cases",
    "atomic_path",
    "blaming",
    "check_destination",
    "check_labels_writable",
    "check_writable",
    "existing_file",
    "files_of",
    "find_scans",
    "is_labelmap",
    "laid_on",
    "listing",
    "matched",
    "name_key",
    "read_cases",
    "read_clicks",
    "read_image",
    "read_json",
    "read_labels",
    "read_names",
    "read_preset",
    "read_prior",
    "read_seeds",
    "refuse_overwriting",
    "result_suffix",
    "stem_of",
    "suffix_of",
    "visible_entries",
    "write_csv",
    "write_image",
    "write_labels",
    "write_preset",
    "write_text",
]
