// Load and decode the contents of NAME_viewer.js, which _pictures/viewer.py writes.

import { byId, html } from "./elements.js";
import { study } from "./study.js";

// That file calls this function. A page on the disk may run a script, but may not read a file.
globalThis.segmic2tViewer = (content) => document.currentScript.deliver(content);

async function readViewerFile(scan) {
  const embedded = byId(`viewer-${scan.index}`);
  if (embedded) return JSON.parse(embedded.textContent);
  if (!scan.files.viewer) throw new Error(`${scan.name} has no slices for scrolling.`);
  return new Promise((resolve, reject) => {
    const script = html("script", { src: scan.files.viewer });
    script.deliver = resolve;
    script.onload = script.onerror = () => {
      script.remove();
      reject(new Error(`The slices of ${scan.name} cannot be read.`));
    };
    document.head.append(script);
  });
}

/** Give the files of earlier releases today's colours, in which no region looks like a lesion. */
function recolour(content) {
  const overlay = content.spaces[0].overlays.find(({ labels }) => labels === "structures");
  if (overlay) Object.assign(overlay, study.structureColours);
  return content;
}

const viewerFiles = new Map();

/** The content of a scan's file. Only one person's files are kept, as each takes tens of MB. */
export function loadViewerFile(scan) {
  for (const other of viewerFiles.keys()) {
    if (other !== scan && !scan.person?.visits.includes(other)) viewerFiles.delete(other);
  }
  if (!viewerFiles.has(scan)) viewerFiles.set(scan, readViewerFile(scan).then(recolour));
  return viewerFiles.get(scan);
}

function fromBase64(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = letters.charCodeAt(index);
  return bytes;
}

export async function inflate(text, ArrayType = Uint8Array) {
  const stream = new Blob([fromBase64(text)]).stream();
  const inflated = stream.pipeThrough(new DecompressionStream("deflate"));
  return new ArrayType(await new Response(inflated).arrayBuffer());
}

/** The JPEG holds the slices side by side, in `across` columns. */
async function untile({ jpeg, across, shape: [slices, height, width] }) {
  const bitmap = await createImageBitmap(new Blob([fromBase64(jpeg)], { type: "image/jpeg" }));
  const canvas = html("canvas", { width: bitmap.width, height: bitmap.height });
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.drawImage(bitmap, 0, 0);
  const { data } = context.getImageData(0, 0, canvas.width, canvas.height);
  const voxels = new Uint8Array(slices * height * width);
  for (let slice = 0, next = 0; slice < slices; slice++) {
    const [top, left] = [Math.floor(slice / across) * height, (slice % across) * width];
    for (let row = 0; row < height; row++) {
      const start = (top + row) * canvas.width + left;
      for (let x = 0; x < width; x++) voxels[next++] = data[4 * (start + x)];
    }
  }
  return voxels;
}

/** Give an image or a map of labels its `voxels`. */
export async function decodeVolume(volume) {
  volume.decoding ??= volume.jpeg ? untile(volume) : inflate(volume.deflated);
  volume.voxels = await volume.decoding;
}

async function decodeMeshes({ meshes, faces }) {
  const triangles = await Promise.all(faces.map((text) => inflate(text, Uint32Array)));
  for (const mesh of meshes) {
    mesh.vertices = await inflate(mesh.deflated, Int16Array);
    mesh.triangles = triangles[mesh.faces];
  }
}

export async function decodeSpace(space) {
  const volumes = [...space.images, ...Object.values(space.labels)];
  const withMeshes = space.overlays.filter(({ meshes }) => meshes);
  await Promise.all([...volumes.map(decodeVolume), ...withMeshes.map(decodeMeshes)]);
  return space;
}
