"""Write a volume as a scanner would, with pydicom."""

import numpy as np
from pydicom import Dataset, dcmread, uid
from pydicom.dataset import FileMetaDataset

PATIENT = {"PatientName": "Phantom^Zq", "PatientID": "ZQ4711", "PatientBirthDate": "19310208"}
DATE = "20170923"


def _item(**tags):
    item = Dataset()
    item.update(tags)
    return item


def _rounded(values):
    return np.round(values, 6).tolist()


def _file(kind, pixels, number, compressed, tags):
    file = _item(**PATIENT, Modality="MR", Manufacturer="Phantoms", StudyDate=DATE, SeriesDate=DATE)
    file.update({"StudyTime": "120000", "PatientPosition": "HFS", "MRAcquisitionType": "3D"})
    file.update({"ImageType": ["ORIGINAL", "PRIMARY", "M"], "SOPClassUID": kind})
    file.update({"SeriesNumber": number, "SOPInstanceUID": uid.generate_uid()})
    file.StudyInstanceUID, file.SeriesInstanceUID = "2.25.1", f"2.25.1.{number}"
    file.update(tags)
    file.file_meta = FileMetaDataset()
    file.set_pixel_data(pixels.astype(np.uint16), "MONOCHROME2", 16)
    if compressed:
        file.compress(uid.RLELossless)
    return file


def edit(files, change):
    """Change each file in place. `change` gets its tags and its place in the list."""
    for number, path in enumerate(files):
        file = dcmread(path)
        change(file, number)
        file.save_as(path, enforce_file_format=True)


def write_echoes(folder, volumes, affine, times, one_file, compressed=False):
    """Write enhanced files, which give each frame's echo time and number no echoes."""
    paths = [write_series(folder, one, affine, enhanced=True)[0] for one in volumes]
    files = [dcmread(path) for path in paths]
    for number, (file, time) in enumerate(zip(files, times, strict=True), 1):
        file.InstanceNumber = number
        for frame in file.PerFrameFunctionalGroupsSequence:
            frame.MREchoSequence = [_item(EffectiveEchoTime=time)]
    if one_file:
        frames = zip(*(file.PerFrameFunctionalGroupsSequence for file in files), strict=True)
        files[0].PerFrameFunctionalGroupsSequence = [one for echoes in frames for one in echoes]
        pixels = np.stack([one.T for one in volumes], axis=1).reshape(-1, *volumes[0].shape[1::-1])
        files[0].set_pixel_data(pixels.astype(np.uint16), "MONOCHROME2", 16)
    for path in paths:
        path.unlink()
    for file, path in zip(files[: 1 if one_file else None], paths, strict=False):
        if compressed:
            file.compress(uid.RLELossless)
        file.save_as(path, enforce_file_format=True)


def write_series(folder, volume, affine, number=3, enhanced=False, compressed=False, **tags):
    """Return the files in the slices' order. Their names are shuffled, and have no ending."""
    lps = np.diag([-1, -1, 1, 1]) @ affine
    sizes = np.linalg.norm(lps[:3, :3], axis=0)
    measures = {"PixelSpacing": _rounded(sizes[1::-1]), "SliceThickness": round(sizes[2], 6)}
    axes = {"ImageOrientationPatient": _rounded((lps[:3, :2] / sizes[:2]).T.ravel())}
    places = [
        {"ImagePositionPatient": _rounded(lps[:3] @ [0, 0, k, 1])} for k in range(volume.shape[2])
    ]
    if enhanced:
        shared = _item(
            PixelMeasuresSequence=[_item(**measures)], PlaneOrientationSequence=[_item(**axes)]
        )
        frames = [
            _item(
                FrameContentSequence=[_item(InStackPositionNumber=k, DimensionIndexValues=[1, k])],
                PlanePositionSequence=[_item(**place)],
            )
            for k, place in enumerate(places, 1)
        ]
        tags |= {
            "SharedFunctionalGroupsSequence": [shared],
            "PerFrameFunctionalGroupsSequence": frames,
        }
        files = [_file(uid.EnhancedMRImageStorage, volume.T, number, compressed, tags)]
    else:
        files = [
            _file(
                uid.MRImageStorage,
                plane,
                number,
                compressed,
                measures | axes | place | {"InstanceNumber": k} | tags,
            )
            for k, (plane, place) in enumerate(zip(volume.T, places, strict=True), 1)
        ]
    folder.mkdir(parents=True, exist_ok=True)
    start = len(list(folder.iterdir()))
    paths = [
        folder / f"IM{start + n}" for n in np.random.default_rng(number).permutation(len(files))
    ]
    for file, path in zip(files, paths, strict=True):
        file.save_as(path, enforce_file_format=True)
    return paths
