"""The cortical surfaces: against FreeSurfer, between rescans, in a group test, and their cost."""

import re
from dataclasses import dataclass
from functools import cache

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

from benchmarks.common import cases
from benchmarks.common.heads import rescan, values_of
from benchmarks.common.processes import run_command, run_method
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent_span, run_parts, span, triple
from benchmarks.visits.cases import SAME_SCANNER, TWO_SCANNERS
from segmic2t import Segmentation, segment
from segmic2t._measures.surfaces import SIDES, fit_side, hemispheres
from segmic2t._measures.thickness import thickness_map
from segmic2t._names import PARCELS
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.mni.model import GRIDS
from segmic2t._numerics.space.resample import interpolate
from segmic2t._numerics.surfaces.fsaverage import template_hemisphere
from segmic2t._numerics.surfaces.hemisphere import Hemisphere, sample_thickness
from segmic2t._numerics.surfaces.intersections import Collider
from segmic2t._numerics.surfaces.mesh import Topology, corners, dot, length, unit
from segmic2t._numerics.surfaces.volume import Volume

_RESCANS = (*SAME_SCANNER.values(), TWO_SCANNERS)
_HEADS = ("surfer/head1", "surfer/head2")
_GROUP = (
    *(f"oasis/{number}" for number in (1000, 1003, 1006, 1012, 1017, 1104, 1116, 1128)),
    *("rescans/a1", "rescans/b1"),
)
# FreeSurfer's numbers by side: the cortex, and all that lies within the white surface.
_CORTEX = {"left": 3, "right": 42}
_INTERIOR = {
    "left": (2, 4, 5, 10, 11, 12, 13, 26, 28, 30, 31, 77, *range(251, 256)),
    "right": (41, 43, 44, 49, 50, 51, 52, 58, 60, 62, 63, 77, *range(251, 256)),
}
# The simulated thinning: a Gaussian around this place of the left parietal lobe, in MNI's mm, at
# whose centre a quarter of the cortex is lost.
_SITE, _SITE_SIGMA_MM, _THINNING = (-48, -58, 42), 8, 0.25


@dataclass(frozen=True)
class _Fitted:
    """What is kept of a scan's result."""

    row: dict[str, float]
    sides: dict[str, Hemisphere]
    thickness: Array  # Of both sides on fsaverage5, smoothed by 10 mm.
    area: Array


def _smoothed(result: Segmentation, what: str) -> Array:
    return np.concatenate(list(result.surfaces.to_fsaverage(what, fwhm=10).data.parts.values()))


def _load(name: str) -> nib.Nifti1Image:
    return nib.load(cases.path_of(name))


@cache
def _fitted(name: str) -> _Fitted:
    result = segmented(name)
    maps = (_smoothed(result, what) for what in ("thickness", "area"))
    return _Fitted(result.measure("surfaces"), hemispheres(result._open()), *maps)


def _distances(points: Array, vertices: Array, faces: Array) -> Array:
    """Return each point's distance from the nearest of the triangles around it."""
    triangles = corners(vertices, faces)
    nearby = triangles[:, KDTree(triangles.mean(axis=0)).query(points, k=6)[1]]
    offsets, edges = points[:, None] - nearby, nearby[[1, 2, 0]] - nearby
    along = np.clip(dot(offsets, edges) / (dot(edges, edges) + 1e-12), 0, 1)
    to_edges = length(offsets - along[..., None] * edges).min(axis=0)
    normals = unit(np.cross(edges[0], edges[1]))
    above = (dot(np.cross(edges, offsets), normals) > 0).all(axis=0)
    return np.where(above, np.abs(dot(offsets[0], normals)), to_edges).min(axis=1)


def border_errors(one: Hemisphere, side: str, reference: nib.Nifti1Image) -> list[float]:
    """Return the mm to and from the labels' white border, the share missed, and the pial mm.

    A border is the marching-cubes mesh of FreeSurfer's labels. The medial wall is left out.
    """
    labels, errors = np.asarray(reference.dataobj), []
    cortex, interior = labels == _CORTEX[side], np.isin(labels, _INTERIOR[side])
    for vertices, mask in ((one.white, interior), (one.pial, interior | cortex)):
        indices, faces, _, _ = marching_cubes(mask, 0.5)
        border = apply_affine(reference.affine, indices)
        of_cortex = interpolate(cortex[None], indices.T)[0][0] > 0
        back = _distances(border[of_cortex][::11], vertices, one.faces)
        errors += [_distances(vertices[one.cortex][::5], border, faces).mean(), back.mean()]
        errors += [np.mean(back > 2)] if vertices is one.white else []
    return errors


def _crossing_faces(one: Hemisphere) -> list[int]:
    """Count crossings among all faces, without the first pass that the fit relies on."""
    mesh, every = Topology(one.faces), np.arange(len(one.faces))
    white, pial = Collider(one.white, mesh), Collider(one.pial, mesh)
    pairs = (white, white), (pial, pial), (pial, white)
    return [len(first.crossings(second, every)) for first, second in pairs]


def _freesurfer() -> Rows:
    errors, crossings = [], 0
    for head in _HEADS:
        sides, labels = _fitted(head).sides, _load(f"{head}_structures")
        errors.append(np.mean([border_errors(one, side, labels) for side, one in sides.items()], 0))
        crossings += np.sum([_crossing_faces(one) for one in sides.values()])
        log(f"{head}: to and from the white border, missed, the same for pial", triple(errors[-1]))
    to_white, _, missed, to_pial, _ = np.transpose(errors)
    yield "Mean distance to the white; pial border", f"{span(to_white)}; {span(to_pial)} mm"
    yield "White border missed by over 2 mm", per_cent_span(missed, ".1f")
    yield "Intersecting faces", str(crossings)
    row, parcels, totals = _fitted(_HEADS[0]).row, [], []
    for hemisphere in ("lh", "rh"):
        text = (cases.data_folder() / f"{_HEADS[0]}_{hemisphere}.stats").read_text()
        theirs = {cells[0]: cells for cells in map(str.split, text.splitlines())}
        parcels += [row[f"{hemisphere}_{p.name}_area"] / float(theirs[p.name][2]) for p in PARCELS]
        total = float(re.findall(r"White Surface Total Area, ([\d.]+)", text)[0])
        totals.append(row[f"{hemisphere}_WhiteSurfArea_area"] / total - 1)
    yield (
        "White area against FreeSurfer's: a hemisphere; a parcel, absolute",
        f"{per_cent_span(totals, '+.1f')}; {100 * np.abs(np.subtract(parcels, 1)).mean():.0f} %",
    )


def _per_cent_apart(first: Array, second: Array) -> float:
    return float(np.mean(200 * np.abs(first - second) / (first + second)))


def _rescans() -> Rows:
    cortex, figures = np.concatenate([template_hemisphere(side).cortex for side in SIDES]), []
    for names in _RESCANS:
        a, b = map(_fitted, names)
        parcels = (np.array(list(one.row.values())[: 2 * len(PARCELS)]) for one in (a, b))
        thickness = np.abs(a.thickness - b.thickness)[cortex].mean()
        areas = _per_cent_apart(*parcels), _per_cent_apart(a.area[cortex], b.area[cortex])
        figures.append((thickness, *areas))
        log(f"{names[0]}: vertex thickness / parcel area / vertex area", triple(figures[-1]))
    rows = [_fitted(name).row for names in _RESCANS for name in names]
    for column in list(rows[0])[-4:]:
        log(f"the largest {column}", f"{max(row[column] for row in rows):.2g}")
    yield (
        "Mean of four rescans: vertex thickness, smoothed by 10 mm; parcel area; vertex area",
        "{:.3f} mm; {:.1f} %; {:.1f} %".format(*np.mean(figures, axis=0)),
    )


def _thinned(image: nib.Nifti1Image, result: Segmentation, site: Array) -> nib.Nifti1Image:
    """Turn the outer part of the cortex into CSF, around a place in the template."""
    shape, affine = GRIDS[2]
    mm = length(apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)) - site)
    blob = nib.Nifti1Image(np.float32(np.exp(-0.5 * (mm / _SITE_SIGMA_MM) ** 2)), affine)
    weight, values = values_of(result.warp.to_native(blob)), values_of(image).copy()
    fluid, grey, white = np.moveaxis(np.asarray(result.fractions.dataobj), -1, 0)
    (box,) = ndimage.find_objects(np.uint8(weight > 0.02))
    # Voxels are 1 mm wide, so the white border lies half a mm from the nearest WM voxel.
    depth = ndimage.distance_transform_edt(white[box] < 0.5) - 0.5
    thickness = values_of(result.thickness)[box]
    remaining = thickness * (1 - _THINNING * weight[box])
    lost = np.clip(depth - remaining + 0.5, 0, 1) * np.minimum(4 * weight[box], 1) * (thickness > 0)
    contrast = np.median(values[box][grey[box] > 0.9]) - np.median(values[fluid > 0.9])
    values[box] = np.maximum(values[box] - contrast * lost * grey[box], 0)
    return nib.Nifti1Image(values, image.affine)


def _left_thickness(segmentation: Segmentation) -> Array:
    """Return the left half of the smoothed thickness map, without fitting the right side."""
    result, template = segmentation._open(), template_hemisphere("left")
    fitted = fit_side(result, "left")
    values = sample_thickness(fitted, Volume(thickness_map(result), result.scan.affine))
    return template.smooth(fitted.on_template(values, template)["thickness"], 10)


def _thinning() -> Rows:
    """Test ten people against their thinned, simulated rescans, as the manual tests two groups.

    The groups hold the same people, so they are matched better than real ones. The figure shows
    where the pipeline places an effect, and not how many people a study needs.
    """
    template, controls, patients = template_hemisphere("left"), [], []
    site = template.white[length(template.white - _SITE).argmin()]
    for seed, name in enumerate(_GROUP):
        result = segmented(name)
        controls.append(_left_thickness(result))
        patients.append(_left_thickness(segment(rescan(_thinned(_load(name), result, site), seed))))
    maps = np.array(controls + patients)[:, template.cortex]
    t = permuted_ols(np.repeat([0.0, 1.0], len(_GROUP)), maps, n_perm=0)["t"][0]
    difference = np.mean(np.subtract(patients, controls), axis=0)[template.cortex]
    distances = length(template.white[template.cortex] - site)
    log("the peak of t / the lowest t beyond 25 mm", triple([t.min(), t[distances > 25].min()]))
    log("the peak difference in mm", f"{difference.min():.2f}")
    yield (
        "Simulated local thinning in ten people: distance to the peak of t; of the difference",
        f"{distances[t.argmin()]:.0f} mm; {distances[difference.argmin()]:.0f} mm",
    )


def _cost() -> Rows:
    head = _load(_HEADS[0])
    without, with_ = run_command(head), run_command(head, "--measures", "all")
    dipy = run_method("dipy", cases.brainweb_volume(3, 20).as_nifti()).seconds
    added = with_.seconds - without.seconds
    yield (
        "time added to the command, over DIPY's",
        f"{added / dipy:.2f}, from {added:.1f} s and {dipy:.1f} s",
    )
    yield "peak memory with surfaces; without", f"{with_.megabytes:.0f}; {without.megabytes:.0f} MB"


PARTS = {"freesurfer": _freesurfer, "rescans": _rescans, "thinning": _thinning, "cost": _cost}

if __name__ == "__main__":
    run_parts(__doc__, "surfaces", PARTS)
