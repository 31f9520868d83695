// Load and sample the volumes of NAME_viewer.js, which _pictures/viewer.py writes.

import { byId, html, scans } from "./elements.js";

/** That file calls this. A page on the disk may run a script beside it, but may not read a file. */
globalThis.segmic2tViewer = (content) => document.currentScript.deliver(content);

export function fetchViewer(scan) {
  const embedded = byId(`viewer-${scans.indexOf(scan)}`);
  if (embedded) return Promise.resolve(embedded.textContent).then(JSON.parse);
  return new Promise((resolve, reject) => {
    const script = html("script", { src: scan.files.viewer });
    script.deliver = resolve;
    script.onload = script.onerror = () => (script.remove(), reject(new Error("not readable")));
    document.head.append(script);
  });
}

const bytesOf = (text) =>
  Uint8Array.fromBase64?.(text) ?? Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

export async function inflate(text) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** A JPEG holds the slices side by side, in `across` columns. */
async function untile({ jpeg, across, shape: [slices, height, width] }) {
  const bitmap = await createImageBitmap(new Blob([bytesOf(jpeg)], { type: "image/jpeg" }));
  const pen = new OffscreenCanvas(bitmap.width, bitmap.height).getContext("2d", {
    willReadFrequently: true,
  });
  pen.drawImage(bitmap, 0, 0);
  const { data } = pen.getImageData(0, 0, bitmap.width, bitmap.height);
  const voxels = new Uint8Array(slices * height * width);
  for (let slice = 0, next = 0; slice < slices; slice++) {
    for (let row = 0; row < height; row++) {
      const start =
        (Math.floor(slice / across) * height + row) * bitmap.width + (slice % across) * width;
      for (let x = 0; x < width; x++) voxels[next++] = data[4 * (start + x)];
    }
  }
  return voxels;
}

export async function decodeSpace(space) {
  await Promise.all([
    ...space.images.map(async (image) => (image.voxels ??= await untile(image))),
    ...Object.values(space.labels).map(async (map) => (map.voxels ??= await inflate(map.deflated))),
  ]);
  return space;
}

/**
 * Sample a volume on a grid of pixels, from `origin` in steps of `right` and `down`.
 * An image is interpolated. A map of labels gets the label that weighs most around each point.
 */
export function resample(volume, origin, right, down, width, height) {
  const {
      voxels,
      matrix,
      shape: [nx, ny, nz],
    } = volume,
    isMap = "deflated" in volume;
  const move = (point, w) =>
    matrix.map((row) => row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3] * w);
  const [[ox, oy, oz], [rx, ry, rz], [dx, dy, dz]] = [
    move(origin, 1),
    move(right, 0),
    move(down, 0),
  ];
  const pixels = new Uint8Array(width * height),
    corners = new Uint8Array(8),
    weights = new Float32Array(8);
  for (let v = 0, pixel = 0; v < height; v++) {
    for (let u = 0; u < width; u++, pixel++) {
      let x = ox + u * rx + v * dx,
        y = oy + u * ry + v * dy,
        z = oz + u * rz + v * dz;
      if (x < -0.5 || y < -0.5 || z < -0.5 || x > nx - 0.5 || y > ny - 0.5 || z > nz - 0.5)
        continue;
      const i = x | 0,
        j = y | 0,
        k = z | 0,
        base = (i * ny + j) * nz + k;
      const si = i + 1 < nx ? ny * nz : 0,
        sj = j + 1 < ny ? nz : 0,
        sk = k + 1 < nz ? 1 : 0;
      let differ = 0;
      for (let c = 0; c < 8; c++) {
        corners[c] = voxels[base + (c & 4 ? si : 0) + (c & 2 ? sj : 0) + (c & 1 ? sk : 0)];
        differ |= corners[c] ^ corners[0];
      }
      pixels[pixel] = corners[0];
      if (!differ) continue;
      (x = Math.max(x - i, 0)), (y = Math.max(y - j, 0)), (z = Math.max(z - k, 0));
      let mean = 0;
      for (let c = 0; c < 8; c++) {
        weights[c] = (c & 4 ? x : 1 - x) * (c & 2 ? y : 1 - y) * (c & 1 ? z : 1 - z);
        mean += weights[c] * corners[c];
      }
      pixels[pixel] = isMap ? heaviest(corners, weights) : mean;
    }
  }
  return pixels;
}

function heaviest(labels, weights) {
  let best = 0,
    most = 0;
  for (let a = 0; a < 8 && most < 0.5; a++) {
    let sum = 0;
    for (let b = a; b < 8; b++) if (labels[b] === labels[a]) sum += weights[b];
    if (sum > most) (best = labels[a]), (most = sum);
  }
  return best;
}

export const rgb = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

/** Draw labels on RGBA pixels: tinted, or as outlines. Tissues are nested, so the lower border wins. */
export function paint(data, labels, width, { style, colours }) {
  const table = Array.from({ length: 256 }, (_, label) => colours[label] && rgb(colours[label]));
  for (let pixel = width; pixel < labels.length; pixel++) {
    const here = labels[pixel],
      left = labels[pixel - 1],
      above = labels[pixel - width];
    const low = Math.min(here, left, above),
      high = Math.max(here, left, above);
    if (style !== "tint" && low === high) continue;
    const colour = table[style === "tint" ? here : style === "nested" ? low + 1 : high];
    if (!colour) continue;
    const share = style === "tint" && low === high ? 0.4 : 0.9;
    for (let c = 0; c < 3; c++) data[4 * pixel + c] += share * (colour[c] - data[4 * pixel + c]);
  }
}
