"""DICOM as it is exported: headers, series, pixels, segmentations and structure sets."""
