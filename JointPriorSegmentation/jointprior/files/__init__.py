"""Files to engine values, and back."""

from .atomic import atomic_path, check_destination, write_text
from .cases import TrainingFolder, read_cases
from .formats.dicom import is_series
from .geometry import check_geometry
from .images import check_writable, list_images, read_image, write_image
from .labels import read_labels, write_labels
from .names import read_names
from .naming import matched, name_key
from .paths import (
    MARKUPS_SUFFIXES,
    WRITABLE_SUFFIXES,
    blaming,
    case_keys,
    existing_file,
    is_named_as_labels,
    partner,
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
from .seeds import read_seeds
from .text import read_json, write_csv

__all__ = [
    "ACCEPTED",
    "FLAGGED",
    "MARKUPS_SUFFIXES",
    "PROPOSED",
    "TO_DO",
    "WRITABLE_SUFFIXES",
    "Figures",
    "Review",
    "ReviewCase",
    "TrainingFolder",
    "accepted_cases",
    "atomic_path",
    "blaming",
    "case_keys",
    "check_destination",
    "check_geometry",
    "check_writable",
    "existing_file",
    "is_named_as_labels",
    "is_series",
    "list_images",
    "matched",
    "name_key",
    "partner",
    "read_cases",
    "read_image",
    "read_json",
    "read_labels",
    "read_names",
    "read_preset",
    "read_prior",
    "read_seeds",
    "refuse_overwriting",
    "stem_of",
    "suffix_of",
    "visible_entries",
    "write_csv",
    "write_image",
    "write_labels",
    "write_preset",
    "write_text",
]
