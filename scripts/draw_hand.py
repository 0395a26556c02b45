"""Draw assets/hand/: a right hand, palm toward the viewer, closing into a fist.

The hand is a skeleton of tapered rods, blended into one skin as a signed distance field and lit
from the upper left. Lengths are in centimetres from the wrist: x right, y up, z toward the viewer.

Run from the checkout: python -m scripts.draw_hand
"""

from itertools import pairwise

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation

from megbci_gui.display.hand import N_POSES, POSE_HEIGHT, POSE_WIDTH, pose_file

HEIGHT = 25.2
CORNER = np.array([-8.6, -5.6, -5.0])
SIZE = np.array([HEIGHT * POSE_WIDTH / POSE_HEIGHT, HEIGHT, 14.0])
VOXEL = 0.14
FAR = 3.0
# Drawn larger and then shrunk, to smooth the edges.
ROWS, COLUMNS = POSE_HEIGHT * 3 // 2, POSE_WIDTH * 3 // 2
VIEW = Rotation.from_euler("yx", [-16, 10], degrees=True)

SKIN, SHADOW, NAIL = np.array([[226, 176, 146], [122, 66, 52], [240, 205, 192]], dtype=float)
LIGHT = np.array([-0.4, 0.55, 0.73])

# Knuckle, lengths of the three bones, radius, and degrees of spread when open and when closed.
FINGERS = (
    ((2.95, 9.4, 0.0), (4.0, 2.3, 1.45), 1.02, (9, -5)),
    ((0.85, 9.8, -0.25), (4.3, 2.6, 1.55), 1.04, (1, -1)),
    ((-1.2, 9.4, -0.1), (4.05, 2.45, 1.5), 0.98, (-7, 3)),
    ((-3.05, 8.5, 0.2), (3.3, 1.9, 1.5), 0.88, (-18, 9)),
)
BEND_OPEN, BEND_CLOSED = np.array([3, 6, 4]), np.array([80, 102, 58])
THUMB_BASE = np.array([1.7, 1.9, 0.5])
THUMB_BONES, THUMB_RADII = (4.2, 3.3, 2.3), (1.75, 1.3, 1.1, 0.9)
THUMB_OPEN = np.array([[0.72, 0.64, 0.25], [0.62, 0.76, 0.18], [0.76, 0.64, 0.05]])
THUMB_CLOSED = np.array([[0.5, 0.6, 0.62], [-0.25, 0.55, 0.8], [-0.95, 0.22, 0.2]])


def rods_field(rods, blend):
    """Distance to rods, each (start, end, start radius, end radius), on the voxel grid."""
    field = np.full(np.ceil(SIZE / VOXEL).astype(int) + 1, FAR, np.float32)
    for start, end, first, last in rods:
        start, end = VIEW.apply([start, end]) - CORNER
        margin = max(first, last) + 1.6
        low = np.maximum((np.minimum(start, end) - margin) / VOXEL, 0).astype(int)
        high = np.minimum((np.maximum(start, end) + margin) / VOXEL, field.shape).astype(int)
        box = tuple(map(slice, low, high))
        offsets = [np.float32(i * VOXEL - at) for i, at in zip(np.ogrid[box], start, strict=True)]
        pairs = list(zip(offsets, np.float32(end - start), strict=True))
        share = np.clip(sum(o * d for o, d in pairs) / sum(d * d for _, d in pairs), 0, 1)
        distance = np.sqrt(sum((o - share * d) ** 2 for o, d in pairs))
        field[box] = merged(field[box], distance - first - (last - first) * share, blend)
    return field


def merged(one, other, blend):
    """The union of two fields, with a fillet `blend` wide."""
    overlap = np.maximum(blend - np.abs(one - other), 0)
    return np.minimum(one, other) - overlap**2 / (4 * blend)


def chain(joints, radii):
    bones = zip(pairwise(joints), pairwise(radii), strict=True)
    return [(*ends, *widths) for ends, widths in bones]


def finger_joints(finger, closure):
    knuckle, bones, _, spread = finger
    bends = np.radians(np.cumsum(BEND_OPEN + (BEND_CLOSED - BEND_OPEN) * closure))
    steps = np.column_stack([0 * bends, np.cos(bends), np.sin(bends)]) * np.c_[list(bones)]
    lean = np.interp(closure, (0, 1), spread)
    steps = Rotation.from_euler("z", -lean, degrees=True).apply(steps)
    return np.cumsum([knuckle, *steps], axis=0)


def thumb_joints(closure):
    # The thumb swings forward first, and crosses the fingers only once they have passed.
    shares = np.c_[[closure, closure**2.2, closure**3]]
    ways = THUMB_OPEN + (THUMB_CLOSED - THUMB_OPEN) * shares
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    return np.cumsum([THUMB_BASE, *ways * np.c_[list(THUMB_BONES)]], axis=0)


def hand_field(closure):
    """The skin's field, and the last three joints of each digit."""
    thumb = thumb_joints(closure)
    knuckles = np.array([finger[0] for finger in FINGERS])
    palm = [((0.45 * x, 1.6, -0.3), (x, y - 0.2, z), 1.25, 1.02) for x, y, z in knuckles]
    palm += [
        ((-1.1, -7.0, -0.4), (-1.0, 0.2, -0.3), 2.0, 1.65),  # the forearm's two bones
        ((1.1, -7.0, -0.4), (0.9, 0.2, -0.3), 2.0, 1.65),
        ((-1.6, 2.4, 0.45), (-2.8, 6.2, 0.4), 1.4, 1.0),  # the heel of the hand
        ((-2.7, 8.5, 0.35), (0.2, 9.8, 0.1), 0.75, 0.75),  # pads below the fingers
        ((0.2, 9.8, 0.1), (2.7, 9.3, 0.25), 0.75, 0.8),
        (thumb[0], thumb[1], *THUMB_RADII[:2]),
        (thumb[1], (2.7, 7.0, 0.0), 0.7, 0.7),  # the web of the thumb
    ]
    body = gaussian_filter(rods_field(palm, 0.9), 2.6) - 0.08
    digits = [(thumb[1:], THUMB_RADII[1:])]
    for finger in FINGERS:
        digits.append(
            (finger_joints(finger, closure), finger[2] * np.array([1.1, 1.04, 0.93, 0.84]))
        )
    # Each digit blends with the palm alone, so that neighbours never fuse.
    field = body
    for joints, radii in digits:
        rods = chain(joints, radii)
        root = merged(body, rods_field(rods[:1], 0.1), 0.45)
        field = np.minimum(field, merged(root, rods_field(rods[1:], 0.08), 0.08))
    return gaussian_filter(field, 0.7), [joints for joints, _ in digits]


def sample(field, points):
    return map_coordinates(field, ((points - CORNER) / VOXEL).T, order=1, mode="nearest")


def trace(field):
    """For each pixel, the point nearest the skin along its ray, and the share that is covered."""
    pixel = HEIGHT / ROWS
    rows, columns = np.mgrid[:ROWS, :COLUMNS].reshape(2, -1)
    points = CORNER + np.c_[columns * pixel, HEIGHT - rows * pixel, np.full(rows.size, SIZE[2])]
    nearest, least = points.copy(), np.full(rows.size, FAR)
    flying = np.arange(rows.size)
    for _ in range(120):
        distance = sample(field, points[flying])
        closer = distance < least[flying]
        least[flying[closer]] = distance[closer]
        nearest[flying[closer]] = points[flying[closer]]
        points[flying, 2] -= np.clip(distance, 0.01, 1.0)
        flying = flying[(distance > 0.003) & (points[flying, 2] > CORNER[2])]
    return nearest, np.clip(1 - least / (1.3 * pixel), 0, 1)


def skin_colour(points, digits):
    """Skin, with a nail on the back of each fingertip and a crease inside each joint."""
    points = VIEW.inv().apply(points)
    colour = np.tile(SKIN, (len(points), 1))
    for number, joints in enumerate(digits):
        way = (joints[-1] - joints[-2]) / np.linalg.norm(joints[-1] - joints[-2])
        back = np.cross(way, (1, 0, 0) if number else (0, 0.75, -0.66))
        back *= (1 if number else -1) / np.linalg.norm(back)
        offset = points - (joints[-1] - 0.1 * way + 0.88 * back)
        offset -= 0.25 * np.outer(offset @ way, way)
        nail = np.clip((0.55 - np.linalg.norm(offset, axis=1)) / 0.06, 0, 1)
        colour += np.c_[nail] * (NAIL - colour)
        for before, joint, after in zip(joints, joints[1:], joints[2:], strict=False):
            way, offset = (after - before) / np.linalg.norm(after - before), points - joint
            near = np.clip((1.3 - np.linalg.norm(offset, axis=1)) / 0.2, 0, 1)
            crease = near * np.exp(-((offset @ way / 0.06) ** 2)) * np.clip(-offset @ back, 0, 1)
            colour += 0.3 * np.c_[crease] * (SHADOW - colour)
    return colour


def lit(field, points, colour):
    nudges = VOXEL * np.eye(3)
    normals = np.column_stack(
        [sample(field, points + d) - sample(field, points - d) for d in nudges]
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9
    reaches = (0.25, 0.5, 0.9, 1.4)
    openness = np.mean([sample(field, points + r * normals) / r for r in reaches], axis=0)
    light = np.clip(0.3 + 0.72 * normals @ LIGHT, 0, 1) * np.clip(0.25 + 0.85 * openness, 0, 1)
    sheen = np.clip(normals @ (LIGHT + np.array([0, 0, 1])) / 1.86, 0, 1) ** 24
    return 0.7 * SHADOW + np.c_[light] * (colour - 0.7 * SHADOW) + 14 * np.c_[sheen * light]


def draw_pose(closure):
    field, digits = hand_field(closure)
    points, cover = trace(field)
    seen = cover > 0
    pixels = np.tile([*SHADOW, 0.0], (len(points), 1))
    pixels[seen, :3] = lit(field, points[seen], skin_colour(points[seen], digits))
    fade = np.clip((points[:, 1] - CORNER[1] - 0.2) / 4, 0, 1)  # The forearm fades out.
    pixels[:, 3] = 255 * cover * fade**2 * (3 - 2 * fade)
    picture = Image.fromarray(np.clip(pixels, 0, 255).astype(np.uint8).reshape(ROWS, COLUMNS, 4))
    return picture.resize((POSE_WIDTH, POSE_HEIGHT), Image.Resampling.HAMMING)


def main():
    for pose, closure in enumerate(np.linspace(0, 1, N_POSES)):
        draw_pose(closure).save(pose_file(pose), quality=90)


if __name__ == "__main__":
    main()
