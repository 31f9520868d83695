// Sample volumes on a plane, and draw the plane with its overlays.
//
// A `grid` is a square of `side` pixels in a space's voxel coordinates: the first pixel is at
// `origin`, and the next ones follow in steps of `right` and `down`.

import { rgb } from "./format.js";

/** Apply a 3 x 4 matrix to a point, or with a `weight` of 0 to a direction. */
export const transform = (matrix, [x, y, z], weight = 1) =>
  matrix.map((row) => row[0] * x + row[1] * y + row[2] * z + row[3] * weight);

export const transformGrid = (matrix, { origin, right, down, side }) => ({
  origin: transform(matrix, origin),
  right: transform(matrix, right, 0),
  down: transform(matrix, down, 0),
  side,
});

/** Of a point's eight neighbours, the label with the largest total weight. */
function majorityLabel(labels, weights) {
  let best = 0;
  let most = 0;
  for (let first = 0; first < 8 && most < 0.5; first++) {
    let total = 0;
    for (let other = first; other < 8; other++) {
      if (labels[other] === labels[first]) total += weights[other];
    }
    if (total > most) {
      best = labels[first];
      most = total;
    }
  }
  return best;
}

/** Sample a volume: trilinearly if it is an image, and by weighted majority if it holds labels. */
function resample(volume, grid) {
  const { voxels, matrix, jpeg } = volume;
  const [nx, ny, nz] = volume.shape;
  const { origin, right, down, side } = transformGrid(matrix, grid);
  const pixels = new Uint8Array(side * side);
  const corners = new Uint8Array(8);
  const weights = new Float32Array(8);
  for (let row = 0, pixel = 0; row < side; row++) {
    for (let column = 0; column < side; column++, pixel++) {
      const x = origin[0] + column * right[0] + row * down[0];
      const y = origin[1] + column * right[1] + row * down[1];
      const z = origin[2] + column * right[2] + row * down[2];
      if (Math.min(x, y, z) < -0.5 || x > nx - 0.5 || y > ny - 0.5 || z > nz - 0.5) continue;
      const i = x | 0;
      const j = y | 0;
      const k = z | 0;
      const base = (i * ny + j) * nz + k;
      const nextX = i + 1 < nx ? ny * nz : 0;
      const nextY = j + 1 < ny ? nz : 0;
      const nextZ = k + 1 < nz ? 1 : 0;
      // The three bits of a corner's number say which side of the cell it is on.
      let differences = 0;
      for (let c = 0; c < 8; c++) {
        corners[c] = voxels[base + (c & 4 ? nextX : 0) + (c & 2 ? nextY : 0) + (c & 1 ? nextZ : 0)];
        differences |= corners[c] ^ corners[0];
      }
      pixels[pixel] = corners[0];
      if (!differences) continue;
      const u = Math.max(x - i, 0);
      const v = Math.max(y - j, 0);
      const w = Math.max(z - k, 0);
      let mean = 0;
      for (let c = 0; c < 8; c++) {
        weights[c] = (c & 4 ? u : 1 - u) * (c & 2 ? v : 1 - v) * (c & 1 ? w : 1 - w);
        mean += weights[c] * corners[c];
      }
      pixels[pixel] = jpeg ? mean : majorityLabel(corners, weights);
    }
  }
  return pixels;
}

export const labelAt = (volume, origin) =>
  resample(volume, { origin, right: [0, 0, 0], down: [0, 0, 0], side: 1 })[0];

/**
 * Draw labels on RGBA pixels, in one of these styles:
 *
 *   outline   the border of each label
 *   nested    likewise for labels that enclose each other, where the outer border wins
 *   tint      translucent regions with stronger borders
 *   fill      regions without borders, in colours that have an opacity: #rrggbbaa
 */
function paintLabels(data, labels, side, { style, colours }) {
  const palette = Array.from({ length: 256 }, (_, label) => {
    const colour = colours[label];
    return colour && [...rgb(colour), parseInt(colour.slice(7), 16) / 255];
  });
  const filled = style === "tint" || style === "fill";
  for (let pixel = side; pixel < labels.length; pixel++) {
    const here = labels[pixel];
    const low = Math.min(here, labels[pixel - 1], labels[pixel - side]);
    const high = Math.max(here, labels[pixel - 1], labels[pixel - side]);
    if (!filled && low === high) continue;
    const border = style === "nested" ? low + 1 : high;
    const colour = palette[filled ? here : border];
    if (!colour) continue;
    const usualOpacity = low === high ? 0.4 : 0.9;
    const opacity = style === "fill" ? colour[3] : usualOpacity;
    for (let c = 0; c < 3; c++) data[4 * pixel + c] += opacity * (colour[c] - data[4 * pixel + c]);
  }
}

/** Draw where meshes cross a grid that lies along two of the space's axes. */
function strokeMeshes(context, { origin, right, down }, { meshes, stepsPerVoxel }) {
  const [across, along] = [right.findIndex(Boolean), down.findIndex(Boolean)];
  const through = 3 - across - along;
  for (const { vertices, triangles, colour } of meshes) {
    const offset = (vertex, axis) => vertices[3 * vertex + axis] / stepsPerVoxel - origin[axis];
    context.beginPath();
    for (let face = 0; face < triangles.length; face += 3) {
      let ends = 0;
      for (let edge = 0; edge < 3; edge++) {
        const from = triangles[face + edge];
        const to = triangles[face + ((edge + 1) % 3)];
        const start = offset(from, through);
        const end = offset(to, through);
        if (start > 0 === end > 0) continue;
        const crossing = (axis) =>
          (offset(to, axis) * start - offset(from, axis) * end) / (start - end);
        const x = crossing(across) / right[across] + 0.5;
        const y = crossing(along) / down[along] + 0.5;
        if (ends++) context.lineTo(x, y);
        else context.moveTo(x, y);
      }
    }
    context.strokeStyle = colour;
    context.stroke();
  }
}

export function drawSlice(canvas, grid, { space, image, overlays, brightness }) {
  const { side } = grid;
  const picture = new ImageData(side, side);
  const { data } = picture;
  const grey = resample(image, grid);
  for (let pixel = 0; pixel < grey.length; pixel++) {
    data[4 * pixel] = data[4 * pixel + 1] = data[4 * pixel + 2] = grey[pixel] * brightness;
    data[4 * pixel + 3] = 255;
  }
  for (const overlay of overlays.filter(({ labels }) => labels)) {
    paintLabels(data, resample(space.labels[overlay.labels], grid), side, overlay);
  }
  canvas.width = canvas.height = side;
  const context = canvas.getContext("2d");
  context.putImageData(picture, 0, 0);
  for (const overlay of overlays.filter(({ meshes }) => meshes)) {
    strokeMeshes(context, grid, overlay);
  }
}
