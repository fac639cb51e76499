"""Save volumes as other programs do, without the project's own writers."""

import nibabel
import numpy as np
import SimpleITK as sitk
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid

LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def save_nifti(path, voxels, matrix, kind=nibabel.Nifti1Image):
    path.parent.mkdir(parents=True, exist_ok=True)
    kind(voxels, matrix, dtype=voxels.dtype).to_filename(path)
    return path


def itk_image(voxels, matrix):
    """`voxels` may have layers on a fourth axis."""
    order = (2, 1, 0, 3)[: voxels.ndim]
    image = sitk.GetImageFromArray(voxels.transpose(order), isVector=voxels.ndim == 4)
    axes, origin = (LPS @ matrix)[:3, :3], (LPS @ matrix)[:3, 3]
    spacing = np.linalg.norm(axes, axis=0)
    image.SetSpacing(spacing)
    image.SetDirection((axes / spacing).ravel())
    image.SetOrigin(origin)
    return image


def save_itk(path, voxels, matrix, compress=False):
    path.parent.mkdir(parents=True, exist_ok=True)
    sitk.WriteImage(itk_image(voxels, matrix), path, compress)
    return path


def save_segmentation(path, masks, matrix):
    """Give each named mask a layer of its own, all with label value 1."""
    image = itk_image(np.stack(list(masks.values()), axis=-1).astype(np.uint8), matrix)
    for layer, name in enumerate(masks):
        for key, text in {"Name": name, "Layer": str(layer), "LabelValue": "1"}.items():
            image.SetMetaData(f"Segment{layer}_{key}", text)
    path.parent.mkdir(parents=True, exist_ok=True)
    sitk.WriteImage(image, path, True)
    return path


def save_dicom(folder, voxels, matrix, series="1.2.3"):
    """Write a CT series whose file names have no extension and are not in the slices' order."""
    folder.mkdir(parents=True, exist_ok=True)
    lps = LPS @ matrix
    spacing = np.linalg.norm(lps[:3, :3], axis=0)
    writer = sitk.ImageFileWriter()
    writer.SetImageIO("GDCMImageIO")
    writer.KeepOriginalImageUIDOn()
    for index, name in enumerate(np.random.default_rng(0).permutation(voxels.shape[2])):
        image = sitk.GetImageFromArray(voxels[:, :, index].T)
        image.SetSpacing(spacing[:2])
        numbers = {
            "0020|0032": (lps @ (0, 0, index, 1))[:3],
            "0020|0037": (lps[:3, :2] / spacing[:2]).T.ravel(),
        }
        for tag, values in numbers.items():
            image.SetMetaData(tag, "\\".join(f"{value:.8g}" for value in values))
        image.SetMetaData("0008|0060", "CT")
        image.SetMetaData("0020|000e", series)
        writer.SetFileName(str(folder / f"IM{series[-1]}{name:03}"))
        writer.Execute(image)
    return folder


def item(**fields):
    dataset = Dataset()
    dataset.update(fields)
    return dataset


def save_dataset(path, storage, pixels=None, **fields):
    """Write a DICOM file with pydicom. `pixels` are indexed [frame,] row, column."""
    dataset = item(
        SOPClassUID=f"1.2.840.10008.5.1.4.1.1.{storage}",
        SOPInstanceUID=generate_uid(),
        StudyInstanceUID="1.2.3",
        SeriesInstanceUID="1.2.3.4",
        FrameOfReferenceUID="1.2.3.9",
        Modality="MR",
        **dict.fromkeys(["PatientID", "PatientName", "PatientBirthDate", "PatientSex"], ""),
        **dict.fromkeys(["StudyID", "StudyDate", "StudyTime", "AccessionNumber"], ""),
    )
    if pixels is not None:
        dataset.set_pixel_data(np.ascontiguousarray(pixels, "u2"), "MONOCHROME2", 16)
    dataset.update(fields)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


def plane_fields(matrix, index):
    """Return a slice's position, orientation and spacing, as DICOM states them."""
    lps = LPS @ matrix
    spacing = np.linalg.norm(lps[:3, :3], axis=0)
    values = {
        "ImagePositionPatient": (lps @ (0, 0, index, 1))[:3],
        "ImageOrientationPatient": (lps[:3, :2] / spacing[:2]).T.ravel(),
        "PixelSpacing": spacing[1::-1],
    }
    return {key: [f"{number:.9g}" for number in numbers] for key, numbers in values.items()}


def save_slices(folder, voxels, matrix, uid="1.2.3.4", **fields):
    """Write an MR series with pydicom, one file for each slice."""
    for index in range(voxels.shape[2]):
        own = {
            "SeriesInstanceUID": uid,
            "SliceThickness": 1,
            **plane_fields(matrix, index),
            **fields,
        }
        save_dataset(folder / f"{uid}-{index}.dcm", "4", voxels[..., index].T, **own)
    return folder
