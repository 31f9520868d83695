// Three planes through a scan. Positions are voxel indices of a grid that runs right, forward
// and up.

import { colourKey, dropDown, hint, html, populate, setChildren } from "./elements.js";
import { clamp, formatNumber } from "./format.js";
import { display, setDisplay } from "./selection.js";
import { drawSlice, labelAt } from "./slices.js";

const PLANES = [
  { name: "axial", right: 0, up: 1, through: 2, sides: "LRAP" },
  { name: "coronal", right: 0, up: 2, through: 1, sides: "LRSI" },
  { name: "sagittal", right: 1, up: 2, through: 0, sides: "PASI" },
];
const MOST_ZOOM = 12;
const ZOOM_STEP = 1.5;
const WHEEL_ZOOM_STEP = 1.15;
const DRAG_PIXELS = 4;

class Plane {
  constructor(viewer, axes) {
    Object.assign(this, axes, { viewer });
    const slices = viewer.space.shape[this.through];
    this.canvas = html("canvas", { role: "img", "aria-label": `${this.name} slice` });
    this.cross = html("i", { class: "cross" });
    this.slider = html("input", {
      type: "range",
      min: 0,
      max: slices - 1,
      "aria-label": `${this.name} slice`,
      oninput: () => viewer.scroll(this.through, this.slider.valueAsNumber),
    });
    const letters = [...(viewer.space.oriented ? this.sides : "")];
    const labels = letters.map((letter) => html("b", {}, letter));
    const panel = html("div", { class: "panel" }, this.canvas, this.cross, labels);
    this.element = html("div", { class: `plane ${this.name}` }, panel, slices > 1 && this.slider);
    populate(this.canvas, {
      onwheel: (event) => this.onWheel(event),
      onpointerdown: (event) => this.onPress(event),
      onpointermove: (event) => this.onMove(event),
      onpointerup: (event) => this.onRelease(event),
      onpointerleave: () => viewer.pointAt(null),
    });
  }

  /** The position at these fractions of the panel's width and height. */
  positionAt(u, v) {
    const { centre, cursor, spanMm, space } = this.viewer;
    const position = [...cursor];
    position[this.right] = centre[this.right] + ((u - 0.5) * spanMm) / space.voxel[this.right];
    position[this.up] = centre[this.up] - ((v - 0.5) * spanMm) / space.voxel[this.up];
    return position;
  }

  under({ clientX, clientY }) {
    const { left, top, width, height } = this.canvas.getBoundingClientRect();
    return this.positionAt((clientX - left) / width, (clientY - top) / height);
  }

  onWheel(event) {
    event.preventDefault();
    const { viewer, through } = this;
    const step = -Math.sign(event.deltaY);
    if (event.ctrlKey) viewer.zoomBy(WHEEL_ZOOM_STEP ** step, this.under(event));
    else viewer.scroll(through, viewer.cursor[through] + step);
    viewer.pointAt(this.under(event));
  }

  onPress(event) {
    this.press = { position: this.under(event), x: event.clientX, y: event.clientY };
    this.canvas.setPointerCapture(event.pointerId);
  }

  onMove(event) {
    const { viewer, press } = this;
    const position = this.under(event);
    if (!press || !event.buttons) return viewer.pointAt(position);
    press.dragged ||= Math.hypot(event.clientX - press.x, event.clientY - press.y) > DRAG_PIXELS;
    if (viewer.zoom === 1) viewer.moveTo(position);
    else if (press.dragged) {
      viewer.centreOn(viewer.centre.map((at, axis) => at + press.position[axis] - position[axis]));
    }
  }

  onRelease(event) {
    if (this.press && !this.press.dragged) this.viewer.moveTo(this.under(event));
    this.press = null;
  }

  draw() {
    const { cursor, space, image, overlays } = this.viewer;
    const [corner, end] = [this.positionAt(0, 0), this.positionAt(1, 1)];
    const share = (axis) =>
      `${(100 * (cursor[axis] - corner[axis])) / (end[axis] - corner[axis])}%`;
    Object.assign(this.cross.style, { left: share(this.right), top: share(this.up) });
    this.slider.value = cursor[this.through];
    const side = clamp(Math.round(this.canvas.clientWidth * devicePixelRatio), 256, 640);
    const state = JSON.stringify([corner, end, side, display, image.name]);
    if (state === this.drawnState) return;
    this.drawnState = state;
    const step = (along) =>
      corner.map((start, axis) => (axis === along ? (end[axis] - start) / side : 0));
    const origin = this.positionAt(0.5 / side, 0.5 / side);
    const grid = { origin, right: step(this.right), down: step(this.up), side };
    drawSlice(this.canvas, grid, { space, image, overlays, brightness: display.brightness });
  }
}

export class Viewer {
  /** `spaces` are the scan's own grid, and then the template's if it was registered. */
  constructor(spaces, lesions) {
    Object.assign(this, { spaces, lesions });
    const option = ({ lesion, volume_ml: volume, side, place, change }, index) => [
      index,
      [`${lesion ?? index + 1}: ${formatNumber(volume)} mL`, side, place, change]
        .filter(Boolean)
        .join(", "),
    ];
    const options = [["", "…"], ...lesions.map(option)];
    this.lesionChooser = dropDown("Go to lesion", options, (one) => one && this.goToLesion(one));
    this.images = spaces.flatMap((space) => space.images);
    this.element = html("div", { class: "viewer" });
    this.readout = html("output", { class: "readout" });
    this.key = html("div");
    this.showImage(display.image);
    new ResizeObserver(() => this.draw()).observe(this.element);
  }

  /** The width of a panel. */
  get spanMm() {
    const { shape, voxel } = this.space;
    return Math.max(...shape.map((length, axis) => length * voxel[axis])) / this.zoom;
  }

  get overlay() {
    const { overlays } = this.space;
    return overlays.find(({ name }) => name === display.overlay) ?? overlays[0];
  }

  get overlays() {
    return display.overlayShown ? [this.overlay, this.space.lesions].filter(Boolean) : [];
  }

  showImage(name) {
    this.image = this.images.find((image) => image.name === name) ?? this.images[0];
    const space = this.spaces.find(({ images }) => images.includes(this.image));
    if (space !== this.space) this.enterSpace(space);
    this.draw();
  }

  /** Show an image, here and in the next scans. */
  chooseImage(name) {
    display.image = name;
    this.showImage(name);
  }

  buildControls() {
    const names = (list) => list.map(({ name }) => [name, name]);
    const overlays = names(this.space.overlays);
    this.imageChooser = dropDown("Image", names(this.images), (name) => this.chooseImage(name));
    this.overlayChooser = dropDown("Overlay", overlays, (name) => setDisplay("overlay", name));
    this.overlayBox = html("input", {
      type: "checkbox",
      onchange: ({ target }) => setDisplay("overlayShown", target.checked),
    });
    const brightness = html("input", {
      type: "range",
      min: 0.6,
      max: 4,
      step: 0.1,
      value: display.brightness,
      oninput: ({ target }) => setDisplay("brightness", target.valueAsNumber),
    });
    const zoomButton = (sign, label, factor) =>
      html("button", { "aria-label": label, onclick: () => this.zoomBy(factor) }, sign);
    const zoom = [
      zoomButton("−", "Zoom out", 1 / ZOOM_STEP),
      zoomButton("+", "Zoom in", ZOOM_STEP),
    ];
    return html("div", { class: "controls" }, [
      this.imageChooser,
      this.overlayChooser,
      html("label", {}, this.overlayBox, " Show it"),
      html("span", {}, "Zoom ", zoom),
      html("label", {}, "Brightness ", brightness),
      this.lesions.length > 0 && this.lesionChooser,
    ]);
  }

  enterSpace(space) {
    const centre = space.shape.map((length) => (length - 1) / 2);
    Object.assign(this, { space, centre, cursor: [...space.start], zoom: 1 });
    const hasArea = ({ right, up }) => space.shape[right] > 1 && space.shape[up] > 1;
    this.planes = PLANES.filter(hasArea).map((axes) => new Plane(this, axes));
    const panels = this.planes.map(({ element }) => element);
    const hadFocus = this.imageChooser?.contains(document.activeElement);
    const keys = [
      [html("kbd", {}, "O"), " hides the overlay, "],
      [html("kbd", {}, "S"), " swaps it, and "],
      [html("kbd", {}, "I"), " shows the next image."],
    ];
    setChildren(this.element, [
      this.buildControls(),
      html("div", { class: "planes" }, panels),
      this.readout,
      this.key,
      hint("The wheel scrolls through the slices, and with Ctrl it zooms. ", keys),
    ]);
    if (hadFocus) this.imageChooser.control.focus();
    this.pointAt(null);
  }

  draw() {
    this.imageChooser.control.value = this.image.name;
    this.overlayChooser.control.value = this.overlay.name;
    this.overlayBox.checked = display.overlayShown;
    setChildren(this.key, colourKey([...this.overlay.key, ...(this.space.lesions?.key ?? [])]));
    if (this.element.clientWidth) for (const plane of this.planes) plane.draw();
  }

  /** Name what lies under the pointer, or without one under the cursor. */
  pointAt(pointer) {
    this.pointer = pointer;
    const nameIn = (labels) => labels.names?.[labelAt(labels, pointer ?? this.cursor)];
    const names = new Set(Object.values(this.space.labels).map(nameIn).filter(Boolean));
    this.readout.textContent = [...names].join(" · ") || "outside the brain";
  }

  moveTo(position) {
    const { shape } = this.space;
    this.cursor = position.map((at, axis) => clamp(Math.round(at), 0, shape[axis] - 1));
    this.pointAt(null);
    this.draw();
  }

  scroll(through, slice) {
    this.moveTo(this.cursor.map((at, axis) => (axis === through ? slice : at)));
  }

  /** Pan the view, but not beyond what is shown without zoom. */
  centreOn(position) {
    const { shape, voxel } = this.space;
    this.centre = position.map((at, axis) => {
      const reach = (this.spanMm * (this.zoom - 1)) / 2 / voxel[axis];
      const middle = (shape[axis] - 1) / 2;
      return clamp(at, middle - reach, middle + reach);
    });
    this.draw();
  }

  /** Zoom so that `anchor` stays where it is on the screen. */
  zoomBy(factor, anchor = this.pointer ?? this.cursor) {
    const before = this.zoom;
    this.zoom = before * factor < 1.01 ? 1 : Math.min(before * factor, MOST_ZOOM);
    const shrinkage = before / this.zoom;
    this.centreOn(anchor.map((at, axis) => at + (this.centre[axis] - at) * shrinkage));
  }

  /** Move the cursor to a lesion, on the image that shows lesions best. */
  goToLesion(index) {
    this.lesionChooser.control.value = index;
    this.showImage(this.spaces[0].forLesions);
    this.moveTo(this.lesions[index].at);
    this.centreOn(this.cursor);
  }

  /** The actions of keys. */
  get shortcuts() {
    const next = (list, current) => list[(list.indexOf(current) + 1) % list.length].name;
    return {
      s: () => setDisplay("overlay", next(this.space.overlays, this.overlay)),
      i: () => this.chooseImage(next(this.images, this.image)),
      "+": () => this.zoomBy(ZOOM_STEP),
      "=": () => this.zoomBy(ZOOM_STEP),
      "-": () => this.zoomBy(1 / ZOOM_STEP),
    };
  }
}
