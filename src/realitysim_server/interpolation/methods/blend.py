"""Blends several frames into a new view, and fills in from the mosaic where no frame is good."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.background.mosaic import Mosaic
from realitysim_server.interpolation.background.photometry import sheen_terms
from realitysim_server.interpolation.background.proxy_geometry import ProxyGeometry
from realitysim_server.interpolation.background.standing_robots import NO_ROBOTS, hidden_by
from realitysim_server.interpolation.background.vignette import off_center, shading
from realitysim_server.interpolation.frames import PosedImage, Scene
from realitysim_server.interpolation.methods.blending_weights import (
    Candidate,
    TargetView,
    choose,
    proximity_weights,
)
from realitysim_server.interpolation.methods.field_paint import add_lines, draw_goals
from realitysim_server.interpolation.methods.foreground import (
    foreground_layers,
    pick_foreground_frame,
)
from realitysim_server.interpolation.methods.mosaic_lighting import expected_exposure, shifts_toward
from realitysim_server.interpolation.methods.mosaic_view import MosaicView
from realitysim_server.interpolation.parameters import (
    DEFAULT_INTERPOLATION,
    InterpolationParameters,
)
from realitysim_server.interpolation.warp.cameras import NOWHERE, Cameras
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, Mesh, coarse_mesh_of, fine_mesh_of
from realitysim_server.interpolation.warp.mixing import add_frames, match_exposure, normalized, ramp
from realitysim_server.interpolation.warp.source_image import SourceImage

Loader = Callable[[Candidate], SourceImage]


@dataclass(frozen=True, slots=True)
class Blend:
    """A blended view.

    `coverage` is the share of its pixels that a recorded frame saw. `used` holds the keys of its
    source frames, with the largest contribution first. `near` is the share that comes from those
    frames, and not from the mosaic.
    """

    image: Image
    coverage: float
    used: list[int]
    near: float = 0.0


@dataclass(frozen=True, slots=True)
class _FrameBlend:
    """The contribution of the stored frames to a view, at the mesh's nodes.

    `share` (n,) is their weight against the mosaic, and `colors` (n, 3) are their mixed colors.
    `offsets` (n, 3) must still be added to the canvas.
    """

    share: Array
    colors: Array
    offsets: Array
    used: list[int]


def blend_view(
    lens: Lens,
    pose: Pose,
    scene: Scene,
    mosaic: Mosaic,
    candidates: Sequence[Candidate],
    load: Loader,
    parameters: InterpolationParameters = DEFAULT_INTERPOLATION,
) -> Blend:
    """Return the view that `lens` would see at `pose`.

    `candidates` are the stored frames nearest to the pose, and there must be at least one. `load`
    is called only for the frames that are chosen.
    """
    mesh, field = fine_mesh_of(lens), mosaic.proxy.field
    rays = mesh.extended_rays @ pose.field_from_camera.T
    points = mosaic.proxy.hit(pose.position, rays)
    canvas = Canvas(lens.width, lens.height, mesh.step)
    has_walls = mosaic.proxy.inverse_ranges is None
    far_points = mosaic.proxy.hit_behind(pose.position, rays) if has_walls else points
    target = TargetView.of(mesh, pose, field, far_points, parameters.weights)
    radii = off_center(mesh.pixels[None].astype(np.float32), np.array([[lens.width, lens.height]]))
    robots = mosaic.robots if scene is Scene.EMPTY else NO_ROBOTS
    frames = _add_frames(
        canvas, mesh, target, candidates, load, mosaic.vignette, radii, robots, parameters
    )
    seen, near, used = frames.share, frames.share, frames.used

    source_frame, layers = None, []
    if scene is Scene.RECORDED:
        source_frame = pick_foreground_frame(candidates, pose, parameters.foreground)
    if source_frame:
        source = load(source_frame)
        layers = foreground_layers(mesh, points, pose, source_frame, source, parameters.foreground)
    mosaic_share = (1 - frames.share).reshape(mesh.shape)
    for layer in layers:
        mosaic_share[layer.is_opaque] = 0
    if mosaic_share.any():
        view = MosaicView.at(mosaic, mesh, points)
        vignetting = mesh.grid(shading(mosaic.vignette, radii[0]).T)
        _add_mosaic(
            canvas, mesh, view, pose, mesh.grid(rays), vignetting, frames, mosaic_share, parameters
        )
        seen = np.maximum(seen, view.shown[..., 3].ravel())
    else:
        canvas.shift(mesh.grid(frames.offsets))

    for layer in layers:
        if source_frame and layer.weights.any():
            canvas.cover(layer.bgra, layer.pixels, layer.weights)
            seen, near = (np.maximum(each, layer.weights.ravel()) for each in (seen, near))
            used += [source_frame.key] * (source_frame.key not in used)
    image = canvas.image(parameters.blending.sharpening)
    return Blend(image, mesh.mean(seen), used, mesh.mean(near))


def estimate_coverage(
    lens: Lens,
    pose: Pose,
    mosaic: Mosaic,
    candidates: Sequence[Candidate],
    parameters: InterpolationParameters = DEFAULT_INTERPOLATION,
) -> tuple[float, float]:
    """Estimate two shares of a view: what any frame saw, and what the candidates supply.

    No image is loaded, so dynamic objects are ignored.
    """
    mesh, proxy = coarse_mesh_of(lens), mosaic.proxy
    points = proxy.hit(pose.position, mesh.extended_rays @ pose.field_from_camera.T)
    cameras = Cameras.of([(each.lens, each.pose) for each in candidates])
    share = _near_nodes(mesh, pose, proxy.field, points, cameras, parameters)
    seen = np.maximum(share, MosaicView.at(mosaic, mesh, points).shown[..., 3].ravel())
    return mesh.mean(seen), mesh.mean(share)


def near_share(
    lens: Lens, pose: Pose, frame: PosedImage, field: Field, parameters: InterpolationParameters
) -> float:
    """Return the share of a view for which one frame is near enough to be blended.

    This needs no mosaic, so the walls are taken to stand one meter off the carpet.
    """
    mesh, proxy = coarse_mesh_of(lens), ProxyGeometry(field, np.ones(5))
    points = proxy.hit(pose.position, mesh.extended_rays @ pose.field_from_camera.T)
    cameras = Cameras.of([(frame.lens, frame.pose)])
    return mesh.mean(_near_nodes(mesh, pose, field, points, cameras, parameters))


def _near_nodes(
    mesh: Mesh,
    pose: Pose,
    field: Field,
    points: Array,
    cameras: Cameras,
    parameters: InterpolationParameters,
) -> Array:
    """Return the cameras' weight (n,) against the mosaic, at the nodes that show `points`."""
    target = TargetView.of(mesh, pose, field, points, parameters.weights)
    return ramp(target.blending_weights(cameras)[1].max(axis=0), *parameters.blending.mosaic_fade)


def _add_frames(
    canvas: Canvas,
    mesh: Mesh,
    target: TargetView,
    candidates: Sequence[Candidate],
    load: Loader,
    vignette: Array,
    radii: Array,
    robots: Array,
    parameters: InterpolationParameters,
) -> _FrameBlend:
    """Choose the best candidates, and add their detail to the canvas.

    `radii` (1, n) are the nodes' squared radii in the view, from `off_center`. The frames'
    pixels that show the standing `robots` are left out.
    """
    blending = parameters.blending
    cameras = Cameras.of([(each.lens, each.pose) for each in candidates])
    proximity = proximity_weights(candidates, cameras, target.pose, parameters.weights)
    sparse_nodes = mesh.every(parameters.weights.node_stride)
    chosen, fades = choose(
        target[sparse_nodes].blending_weights(cameras)[1], proximity, parameters.weights
    )
    if len(chosen) == 0:
        zeros = np.zeros((len(mesh.pixels), 3), np.float32)
        return _FrameBlend(zeros[:, 0], zeros, zeros.copy(), [])
    sources = [load(candidates[k]) for k in chosen]
    pixels, view_weights = target.blending_weights(cameras[chosen])
    vignetting = shading(vignette, radii - off_center(pixels, cameras.sizes[chosen]))
    pixels = pixels.reshape(len(sources), *mesh.shape, 2)
    samples = np.array([s.sample(s.coarse, p) for s, p in zip(sources, pixels, strict=True)])
    samples = np.ascontiguousarray(samples.reshape(len(sources), -1, 4).transpose(2, 0, 1))
    is_clear = samples[3] > blending.clearance_fade[0] / 2
    if len(robots):
        for own, origin in zip(is_clear, cameras.positions[chosen], strict=True):
            own &= ~hidden_by(robots, origin, target.points - origin)
    is_usable = (pixels[..., 0] > NOWHERE) & is_clear.reshape(-1, *mesh.shape)
    clearance = ramp(samples[3], *blending.clearance_fade)
    view_weights *= clearance * _with_neighbors(is_usable) * fades[:, None]
    weights = (
        view_weights * (proximity[chosen] / proximity[chosen].max()).astype(np.float32)[:, None]
    )
    share, frame_shares = ramp(view_weights.max(axis=0), *blending.mosaic_fade), normalized(weights)
    contributions, colors = frame_shares @ share, samples[:3]
    corrected = colors * vignetting
    gains = match_exposure(
        corrected[..., sparse_nodes], view_weights[:, sparse_nodes], contributions, blending
    )
    mixed, offsets = add_frames(
        canvas,
        sources,
        pixels,
        colors,
        corrected,
        frame_shares,
        gains,
        share,
        blending.detail_cutoff,
    )
    used = [candidates[chosen[k]].key for k in np.argsort(-contributions) if contributions[k] > 0]
    return _FrameBlend(share, mixed, offsets, used)


def _add_mosaic(
    canvas: Canvas,
    mesh: Mesh,
    view: MosaicView,
    pose: Pose,
    rays: Array,
    vignetting: Array,
    frames: _FrameBlend,
    share: Array,
    parameters: InterpolationParameters,
) -> None:
    """Add the mosaic with its lines and goals, and finish the frames' colors.

    The `rays`, the `vignetting` and the mosaic's `share` are given at the mesh's nodes.
    """
    mosaic, field = view.mosaic, view.mosaic.proxy.field
    gains, offsets = expected_exposure(mosaic, pose, parameters.blending)
    light, plain = gains * vignetting, view.shown[..., :3]
    sheen = sheen_terms(pose.position, view.points) @ mosaic.sheen.astype(np.float32)
    sheen *= np.all(np.abs(view.points) < [*field.half_carpet, 1e-3], axis=2)[..., None]
    shown = (plain + sheen) * light + offsets
    shifts = shifts_toward(
        mesh.grid(frames.colors),
        mesh.grid(frames.share),
        shown,
        view.is_carpet,
        parameters.blending,
    )
    colors = view.add_to(canvas, pose, mesh.lens.focal, share, light)
    colors += (shown + shifts - plain * light) * share[..., None]
    canvas.shift(mesh.grid(frames.offsets) + colors)

    carpet = (view.carpet[..., :3] + sheen) * light + offsets
    # Paint lies in the same light as the carpet, so its contrast varies less than its color.
    beside = view.carpet[..., :3] if mosaic.beside_paint is None else mosaic.beside_paint
    contrast = np.minimum((mosaic.paint - beside) * light, 255 - carpet - shifts)
    paint = parameters.field_paint
    add_lines(canvas, field, pose, rays, contrast * share[..., None], paint, mosaic.strips)
    posts = mosaic.posts * gains * vignetting[..., 1].mean() + offsets
    draw_goals(canvas, field, pose, rays, share, np.maximum(posts, 0), paint)


def _with_neighbors(is_usable: Array) -> Array:
    """Return where (k, n) a node of `is_usable` (k, rows, columns) and all its neighbors are set.

    The neighbors matter because a node's weight is interpolated as far as them.
    """
    eroded = [cv2.erode(each.view(np.uint8), NEIGHBORS) for each in is_usable]
    return np.array(eroded).reshape(len(is_usable), -1)
