"""Every MRI format, from small generated files, whole and truncated."""

import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
from helpers import centered_fft, coil_maps, decibels, load_dataset, phantom, refuse, succeed

from bernoulli_cs.data.settings import DataSettings
from bernoulli_cs.mri.containers import read_cfl

HEAD, MAPS = phantom(), coil_maps()
IMAGES = np.stack([HEAD, HEAD[::-1]])
KSPACE = centered_fft(IMAGES[:, None] * MAPS).astype(np.complex64)  # (2, 4, 48, 40)
LINES = (np.abs(np.arange(40) - 20) < 7) | (np.arange(40) % 2 == 0)
PATIENT = "Surname^Given"


def header(encoded, kept, trajectory="cartesian", more=""):
    def space(name, sides):
        size = "".join(f"<{a}>{side}</{a}>" for a, side in zip("xyz", sides, strict=True))
        field = "".join(f"<{a}>{2 * side}</{a}>" for a, side in zip("xyz", sides, strict=True))
        inner = f"<matrixSize>{size}</matrixSize><fieldOfView_mm>{field}</fieldOfView_mm>"
        return f"<{name}>{inner}</{name}>"

    return (
        '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><subjectInformation><patientName>'
        f"{PATIENT}</patientName></subjectInformation><encoding>{space('encodedSpace', encoded)}"
        f"{space('reconSpace', kept)}<trajectory>{trajectory}</trajectory>{more}"
        "</encoding></ismrmrdHeader>"
    ).encode()


def oversampled(coils):
    return centered_fft(np.pad(coils, [(0, 0)] * (coils.ndim - 2) + [(24, 24), (0, 0)])).astype(
        np.complex64
    )


def write_cfl(stem, array):
    array.astype(np.complex64).T.tofile(f"{stem}.cfl")
    Path(f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    return f"{stem}.cfl"


def write_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.ascontiguousarray(array.T).view([("real", "f4"), ("imag", "f4")])
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def write_fastmri(path="k.h5", lines=True, trajectory="cartesian"):
    with h5py.File(path, "w") as file:
        file["kspace"] = oversampled(IMAGES[:, None] * MAPS) * lines
        file["ismrmrd_header"] = header((96, 40, 1), (48, 40, 1), trajectory)
        file["reconstruction_rss"], file.attrs["patient_id"] = np.abs(IMAGES), PATIENT
    return path


def acquisition(values, flag, counters):
    line = ismrmrd.Acquisition.from_array(np.ascontiguousarray(values, np.complex64))
    line.center_sample = values.shape[1] // 2
    if flag:
        line.set_flag(flag)
    for name, value in counters.items():
        setattr(line.idx, name, value)
    return line


def write_ismrmrd(path, xml, lines):
    with closing(ismrmrd.Dataset(path)) as file:
        file.write_xml_header(xml)
    with ismrmrd.File(path) as file:
        file["dataset"].acquisitions = [acquisition(*line) for line in lines]
    return path


def ismrmrd_slices(lines=range(40), mode="embedded", extra=()):
    kspace = oversampled(IMAGES[:, None] * MAPS)
    noise = np.random.default_rng(0).standard_normal((4, 192)).view(complex)
    records = [
        (noise, ismrmrd.ACQ_IS_NOISE_MEASUREMENT, {}),
        (noise, ismrmrd.ACQ_IS_NAVIGATION_DATA, {}),
    ]
    for flag, gain, chosen in ((0, 1, lines), (ismrmrd.ACQ_IS_PARALLEL_CALIBRATION, 9, extra)):
        records += [
            (gain * kspace[s, :, :, y], flag, {"slice": s, "kspace_encode_step_1": y})
            for y in chosen
            for s in (1, 0)
        ]
    more = f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>"
    return write_ismrmrd("k.h5", header((96, 40, 1), (48, 40, 1), more=more), records)


def saved(function, path, *content):
    function(path, *content)
    return path


STATED = ["convention=centered"]
MATLAB_ORDER = KSPACE.transpose(2, 3, 1, 0)
FORMATS = {
    "npy": (lambda: saved(np.save, "k.npy", KSPACE), [*STATED, "kspace.coil_axis=1"]),
    "npy parts": (
        lambda: saved(np.save, "k.npy", np.stack([KSPACE.real, KSPACE.imag], -1)),
        [*STATED, "kspace.slice_axis=0"],
    ),
    "mat": (
        lambda: saved(scipy.io.savemat, "k.mat", {"scan": {"raw": MATLAB_ORDER, "te": 3.0}}),
        [*STATED, "kspace.coil_axis=2"],
    ),
    "mat 7.3": (lambda: write_v73("k.mat", raw=MATLAB_ORDER), [*STATED, "kspace.coil_axis=-2"]),
    "cfl": (lambda: write_cfl("k", MATLAB_ORDER.reshape(48, 40, 1, 4, *[1] * 9, 2)), []),
    "fastmri": (write_fastmri, []),
    "ismrmrd": (ismrmrd_slices, []),
}


def reconstruct(path, *overrides):
    output = succeed("reconstruct", f"kspace.path={path}", *overrides, "hydra.run.dir=out")
    assert "WARNING" not in output
    return np.abs(np.load("out/image.npy"))


@pytest.mark.parametrize("name", FORMATS)
def test_a_stack_in_any_format_gives_its_images_and_a_cut_one_is_named(name):
    write, overrides = FORMATS[name]
    assert reconstruct(path := write(), *overrides) == pytest.approx(np.abs(IMAGES), abs=1e-4)
    Path(path).write_bytes((content := Path(path).read_bytes())[: len(content) // 2])
    assert f"{path} is truncated" in refuse("reconstruct", f"kspace.path={path}", *overrides)


def test_undersampled_raw_files_are_unfolded_and_name_no_patient():
    found = reconstruct(write_fastmri(lines=LINES), "formats=[nii,mat,cfl]")
    assert decibels(found, np.abs(IMAGES)) > 33
    assert not any(
        PATIENT.encode() in path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()
    )
    last, volume = np.moveaxis(np.load("out/image.npy"), 0, -1), nibabel.load("out/image.nii")
    assert np.array_equal(scipy.io.loadmat("out/image.mat")["image"], last)
    assert np.array_equal(np.fromfile("out/image.cfl", np.complex64), last.ravel("F"))
    assert volume.get_fdata() == pytest.approx(np.abs(last)) and volume.header.get_zooms() == (
        2,
        2,
        2,
    )
    Path("k.h5").unlink()
    found = reconstruct(ismrmrd_slices(range(0, 40, 2), "separate", range(12, 28)))
    assert decibels(found, np.abs(IMAGES)) > 28


def test_a_3d_scan_is_sliced_along_its_readout():
    volume = IMAGES[[0, 1, 1, 0, 0, 0]] * np.arange(1, 7)[:, None, None]
    shifted = np.fft.ifftshift(volume[:, None] * MAPS, (0, 2, 3))
    kspace = np.fft.fftshift(np.fft.fftn(shifted, axes=(0, 2, 3), norm="ortho"), (0, 2, 3))
    lines = [
        (kspace[:, :, y, z].T, 0, {"kspace_encode_step_1": y, "kspace_encode_step_2": z})
        for y, z in np.ndindex(48, 40)
    ]
    xml = header((6, 48, 40), (6, 48, 40))
    for path in (write_cfl("k", kspace.transpose(0, 2, 3, 1)), write_ismrmrd("k.h5", xml, lines)):
        assert reconstruct(path) == pytest.approx(np.abs(volume), abs=1e-3)


def test_plain_arrays_say_what_they_are_or_are_asked():
    for array, overrides, expected in [
        (KSPACE[0].transpose(1, 2, 0), [], HEAD),
        (KSPACE[0, :3], [], np.linalg.norm(MAPS[:3], axis=0) * HEAD),
        (centered_fft(HEAD), [], HEAD),
        (centered_fft(IMAGES), ["kspace.coil_axis=none"], IMAGES),
        (oversampled(MAPS * HEAD), ["kspace.oversampling=2"], HEAD),
    ]:
        found = reconstruct(saved(np.save, "k.npy", array), *STATED, *overrides)
        assert found.squeeze() == pytest.approx(np.abs(expected), abs=1e-4)
    np.save("k.npy", KSPACE)
    output = refuse("reconstruct", "kspace.path=k.npy", *STATED)
    assert "kspace.coil_axis=0 (2), kspace.coil_axis=1 (4)" in output
    scipy.io.savemat("k.mat", {"a": KSPACE[0], "b": KSPACE[1]})
    assert "b (4, 48, 40). Name one with kspace.variable" in refuse(
        "reconstruct", "kspace.path=k.mat"
    )
    assert "convention" in refuse("reconstruct", "kspace.path=k.mat", "kspace.variable=b")
    assert "Only Cartesian" in refuse(
        "reconstruct", f"kspace.path={write_fastmri(trajectory='radial')}"
    )


def test_masks_maps_and_noise_come_from_files_too(rng):
    np.save("k.npy", KSPACE[0])
    np.save("noise.npy", rng.standard_normal((99, 8)).view(complex))
    scipy.io.savemat("m.mat", {"mask": LINES, "maps": MAPS.transpose(1, 2, 0)})
    write_cfl("pattern", np.broadcast_to(LINES, (1, 48, 40)))
    write_cfl("sens", MAPS.transpose(1, 2, 0)[:, :, None])
    first = reconstruct("k.npy", *STATED, "mask.path=m.mat", "maps.path=m.mat")
    assert first == pytest.approx(
        reconstruct("k.npy", *STATED, "mask.path=pattern", "maps.path=sens"), abs=1e-3
    )
    whitened = reconstruct("k.npy", *STATED, "mask.path=m.mat", "noise.path=noise.npy")
    assert all(33 < decibels(image, np.abs(HEAD)) < 90 for image in (first, whitened))


def write_dicom(path, image):
    picture = pydicom.Dataset()
    picture.PatientName, picture.SOPClassUID = PATIENT, pydicom.uid.MRImageStorage
    picture.set_pixel_data(np.uint16(np.rint(60000 * np.abs(image))), "MONOCHROME2", 16)
    picture.save_as(path, enforce_file_format=True)


TRAINING = {
    "npy": lambda: np.save("scans/a.npy", IMAGES),
    "k-space npy": lambda: np.save("scans/a.npy", np.fft.fft2(IMAGES)),
    "mat": lambda: scipy.io.savemat("scans/a.mat", {"x": np.moveaxis(IMAGES, 0, -1)}),
    "cfl": lambda: write_cfl("scans/a", MATLAB_ORDER.reshape(48, 40, 1, 4, *[1] * 9, 2)),
    "fastmri": lambda: write_fastmri("scans/a.h5"),
    "nifti": lambda: nibabel.save(
        nibabel.Nifti1Image(np.abs(IMAGES).transpose(1, 2, 0), None), "scans/a.nii.gz"
    ),
    "dicom": lambda: [write_dicom(f"scans/IM{number}", x) for number, x in enumerate(IMAGES)],
}


@pytest.mark.parametrize("name", TRAINING)
def test_training_images_in_any_format(name):
    Path("scans").mkdir()
    TRAINING[name]()
    settings = DataSettings(name="scans", root="scans", size=(48, 40), channels=1)
    images = load_dataset(settings, Path("cache")).split("train")[:][:, 0]
    assert decibels(np.abs(images), np.abs(IMAGES) / np.abs(IMAGES).max()) > 45
    path = max(Path("scans").iterdir(), key=lambda path: path.stat().st_size)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "truncated" in refuse("mask", "data=scans", "data.root=scans", "acceleration=4")


def test_folders_named_for_the_splits_are_kept_to():
    for gain, split in enumerate(["test", "train", "val"]):
        Path("scans", split).mkdir(parents=True)
        np.save(f"scans/{split}/a.npy", HEAD * 1j**gain)
    dataset = load_dataset(
        DataSettings(name="scans", root="scans", size=(48, 40), channels=1), Path("cache")
    )
    assert dataset.split("train")[0][0] == pytest.approx(1j * HEAD / np.abs(HEAD).max(), abs=1e-6)


def test_a_line_mask_is_written_for_every_tool():
    np.save("heads.npy", IMAGES)
    scan = ["data=scans", "data.root=heads.npy", "coils=true", "calibration=8", "lines=vertical"]
    succeed("mask", *scan, "acceleration=2", "hydra.run.dir=out")
    lines = np.isin(np.arange(40), np.loadtxt("out/lines.txt"))
    assert lines.sum() == 20 and lines[16:24].all()
    assert np.array_equal(np.load("out/mask_fastmri.npy"), lines[None, :, None])
    grids = [
        np.load("out/mask_sigpy.npy"),
        np.fromfile("out/mask_bart.cfl", "c8").reshape(40, 48).T,
    ]
    assert all((grid == lines).all() and grid.shape == (48, 40) for grid in grids)


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
def test_masks_cross_between_bart_and_us():
    def bart(*commands):
        for command in commands:
            subprocess.run(["bart", *command.split()], check=True, capture_output=True)

    bart("phantom -k -s 8 -x 64 k", "fft -iu 3 k coils", "rss 8 coils truth")
    truth = np.abs(read_cfl(Path("truth"))).squeeze()
    succeed(
        "mask", "data=scans", "data.root=k.cfl", "coils=true", "acceleration=3", "hydra.run.dir=m"
    )
    bart(
        "fmac k m/mask_bart few", "ecalib -m1 few maps", "pics -S -r0.001 -p m/mask_bart few maps x"
    )
    theirs = decibels(np.abs(read_cfl(Path("x"))).squeeze(), truth)
    assert theirs > decibels(reconstruct("few", "prior=zero_filled")[0], truth) + 5
    assert decibels(reconstruct("few", "maps.path=maps")[0], truth) > theirs - 1
    bart("poisson -Y 64 -Z 64 -y 1.5 -z 1.5 -C 20 pattern")
    plain, ours = (
        reconstruct("k", "mask.path=pattern.cfl", f"prior={p}")[0] for p in ("zero_filled", "patch")
    )
    assert decibels(ours, truth) > decibels(plain, truth) + 5


@pytest.mark.skipif(
    not shutil.which("ismrmrd_generate_cartesian_shepp_logan"), reason="needs ismrmrd-tools"
)
def test_ismrmrds_own_phantom():
    options = ["-m", "64", "-a", "2", "-w", "24", "-n", "0.002", "-C", "-o", "k.h5"]
    subprocess.run(["ismrmrd_generate_cartesian_shepp_logan", *options], check=True)
    with h5py.File("k.h5") as file:
        coils = file["dataset/coil_images"][0].view(np.complex64)[..., 32:96]
    assert decibels(reconstruct("k.h5"), np.linalg.norm(coils, axis=0).T) > 33
