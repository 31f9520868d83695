// Three planes through a scan. Places are voxel indices of a grid that runs right, forward and up.

import {
  clamp,
  colourKey,
  dropDown,
  formatNumber,
  html,
  populate,
  setChildren,
} from "./elements.js";
import { paint, resample } from "./volumes.js";

const PLANES = [
  { name: "axial", right: 0, up: 1, through: 2, sides: "LRAP" },
  { name: "coronal", right: 0, up: 2, through: 1, sides: "LRSI" },
  { name: "sagittal", right: 1, up: 2, through: 0, sides: "PASI" },
];
/** What the reader chose stays, from one scan to the next. */
const settings = { image: null, overlay: null, drawn: true, brightness: 1 };

class Plane {
  constructor(viewer, axes) {
    Object.assign(this, axes, { viewer });
    this.canvas = html("canvas", { role: "img", "aria-label": `${this.name} slice` });
    this.cross = html("i", { class: "cross" });
    this.slider = html("input", {
      type: "range",
      min: 0,
      max: viewer.space.shape[this.through] - 1,
      "aria-label": `${this.name} slice`,
      oninput: () => viewer.scroll(this.through, this.slider.valueAsNumber),
    });
    const letters = [...(viewer.space.oriented ? this.sides : "")].map((side) =>
      html("b", {}, side),
    );
    this.element = html(
      "div",
      { class: `plane ${this.name}` },
      html("div", { class: "panel" }, this.canvas, this.cross, letters),
      viewer.space.shape[this.through] > 1 && this.slider,
    );
    populate(
      this.canvas,
      {
        onwheel: (event) => this.onWheel(event),
        onpointerdown: (event) => this.onPress(event),
        onpointermove: (event) => this.onMove(event),
        onpointerup: (event) => this.onRelease(event),
        onpointerleave: () => viewer.describe(viewer.cursor),
      },
      [],
    );
  }

  /** The place at these shares of the panel's width and height. */
  place(u, v) {
    const { centre, cursor, span, space } = this.viewer,
      place = [...cursor];
    place[this.right] = centre[this.right] + ((u - 0.5) * span) / space.voxel[this.right];
    place[this.up] = centre[this.up] - ((v - 0.5) * span) / space.voxel[this.up];
    return place;
  }

  under({ offsetX, offsetY }) {
    return this.place(offsetX / this.canvas.clientWidth, offsetY / this.canvas.clientHeight);
  }

  onWheel(event) {
    event.preventDefault();
    const { viewer, through } = this,
      step = -Math.sign(event.deltaY);
    if (event.ctrlKey) viewer.magnify(1.15 ** step);
    else viewer.scroll(through, viewer.cursor[through] + step);
    viewer.describe(this.under(event));
  }

  onPress(event) {
    this.grip = { place: this.under(event), x: event.clientX, y: event.clientY, dragged: false };
    this.canvas.setPointerCapture(event.pointerId);
  }

  onMove(event) {
    const { viewer, grip } = this,
      place = this.under(event);
    if (!grip || !event.buttons) return viewer.describe(place);
    grip.dragged ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > 4;
    if (viewer.zoom === 1) viewer.moveTo(place);
    else if (grip.dragged) {
      for (const axis of [this.right, this.up])
        viewer.centre[axis] += grip.place[axis] - place[axis];
      viewer.draw();
    }
  }

  onRelease(event) {
    if (this.grip && !this.grip.dragged) this.viewer.moveTo(this.under(event));
    this.grip = null;
  }

  draw() {
    const { viewer, canvas } = this,
      { cursor } = viewer,
      [corner, end] = [this.place(0, 0), this.place(1, 1)];
    const share = (axis) =>
      `${(100 * (cursor[axis] - corner[axis])) / (end[axis] - corner[axis])}%`;
    Object.assign(this.cross.style, { left: share(this.right), top: share(this.up) });
    this.slider.value = cursor[this.through];
    const side = clamp(Math.round(canvas.clientWidth * devicePixelRatio), 256, 640);
    const state = JSON.stringify([corner, end, side, settings, viewer.image.name]);
    if (state === this.state) return;
    this.state = state;
    canvas.width = canvas.height = side;
    const step = (along) =>
      corner.map((start, axis) => (axis === along ? (end[axis] - start) / side : 0));
    const origin = this.place(0.5 / side, 0.5 / side);
    const cut = (volume) => resample(volume, origin, step(this.right), step(this.up), side, side);
    const picture = new ImageData(side, side),
      { data } = picture,
      grey = cut(viewer.image);
    for (let pixel = 0; pixel < grey.length; pixel++) {
      data[4 * pixel] =
        data[4 * pixel + 1] =
        data[4 * pixel + 2] =
          grey[pixel] * settings.brightness;
      data[4 * pixel + 3] = 255;
    }
    for (const overlay of viewer.overlays)
      paint(data, cut(viewer.space.labels[overlay.labels]), side, overlay);
    canvas.getContext("2d").putImageData(picture, 0, 0);
  }
}

export class Viewer {
  /** `spaces` are the scan's own grid, and then any other that it was carried to. */
  constructor(spaces, lesions) {
    Object.assign(this, { spaces, lesions });
    const name = ({ volume_ml, side, place, change }, n) => [
      n,
      [`${formatNumber(volume_ml)} mL`, side, place, change].filter(Boolean).join(", "),
    ];
    this.lesionChooser =
      lesions.length > 0 &&
      dropDown("Go to lesion", [["", "…"], ...lesions.map(name)], (n) => n && this.goTo(n));
    this.images = spaces.flatMap((space) => space.images);
    this.element = html("div", { class: "viewer" });
    this.readout = html("output", { class: "readout" });
    this.key = html("div");
    this.showImage(settings.image, false);
    new ResizeObserver(() => this.draw()).observe(this.element);
  }

  get span() {
    return Math.max(...this.space.shape.map((n, axis) => n * this.space.voxel[axis])) / this.zoom;
  }

  get overlay() {
    return (
      this.space.overlays.find(({ name }) => name === settings.overlay) ?? this.space.overlays[0]
    );
  }

  get overlays() {
    return settings.drawn ? [this.overlay, this.space.lesions].filter(Boolean) : [];
  }

  showImage(name, remember = true) {
    this.image = this.images.find((image) => image.name === name) ?? this.images[0];
    if (remember) settings.image = this.image.name;
    const space = this.spaces.find(({ images }) => images.includes(this.image));
    if (space !== this.space) this.build(space);
    this.draw();
  }

  build(space) {
    Object.assign(this, {
      space,
      cursor: [...space.start],
      zoom: 1,
      centre: space.shape.map((n) => (n - 1) / 2),
    });
    const flat = ({ right, up }) => space.shape[right] > 1 && space.shape[up] > 1;
    this.planes = PLANES.filter(flat).map((axes) => new Plane(this, axes));
    const names = (list) => list.map(({ name }) => [name, name]);
    const set = (name, value) => ((settings[name] = value), this.draw());
    const hadFocus = this.controls?.image.contains(document.activeElement);
    this.controls = {
      image: dropDown("Image", names(this.images), (name) => this.showImage(name)),
      overlay: dropDown("Overlay", names(space.overlays), (name) => set("overlay", name)),
      drawn: html("input", {
        type: "checkbox",
        onchange: ({ target }) => set("drawn", target.checked),
      }),
    };
    const brightness = html("input", {
      type: "range",
      min: 0.6,
      max: 4,
      step: 0.1,
      value: settings.brightness,
      oninput: () => set("brightness", brightness.valueAsNumber),
    });
    setChildren(
      this.element,
      html(
        "div",
        { class: "controls" },
        this.controls.image,
        this.controls.overlay,
        html("label", {}, this.controls.drawn, " Show it"),
        html(
          "span",
          {},
          "Zoom ",
          html("button", { "aria-label": "Zoom out", onclick: () => this.magnify(1 / 1.5) }, "−"),
          html("button", { "aria-label": "Zoom in", onclick: () => this.magnify(1.5) }, "+"),
        ),
        html("label", {}, "Brightness ", brightness),
        this.lesionChooser,
      ),
      html(
        "div",
        { class: "planes" },
        this.planes.map((plane) => plane.element),
      ),
      this.readout,
      this.key,
      html(
        "p",
        { class: "hint" },
        "The wheel scrolls through the slices, and with Ctrl it zooms. ",
        [
          ["O", " hides the overlay, "],
          ["S", " swaps it, and "],
          ["I", " shows the next image."],
        ].map(([key, effect]) => [html("kbd", {}, key), effect]),
      ),
    );
    if (hadFocus) this.controls.image.lastChild.focus();
    this.describe(this.cursor);
  }

  draw() {
    this.controls.image.lastChild.value = this.image.name;
    this.controls.overlay.lastChild.value = this.overlay.name;
    this.controls.drawn.checked = settings.drawn;
    setChildren(
      this.key,
      colourKey([this.overlay, this.space.lesions].flatMap((overlay) => overlay?.key ?? [])),
    );
    if (this.element.clientWidth) for (const plane of this.planes) plane.draw();
  }

  describe(place) {
    const at = (map) => map.names?.[resample(map, place, [0, 0, 0], [0, 0, 0], 1, 1)[0]];
    const names = new Set(Object.values(this.space.labels).map(at).filter(Boolean));
    this.readout.textContent = [...names].join(" · ") || "outside the brain";
  }

  moveTo(place) {
    this.cursor = place.map((value, axis) =>
      clamp(Math.round(value), 0, this.space.shape[axis] - 1),
    );
    this.describe(this.cursor);
    this.draw();
  }

  scroll(axis, slice) {
    this.moveTo(this.cursor.with(axis, slice));
  }

  magnify(factor) {
    this.zoom = this.zoom * factor < 1.01 ? 1 : Math.min(this.zoom * factor, 12);
    this.centre = this.zoom > 1 ? [...this.cursor] : this.space.shape.map((n) => (n - 1) / 2);
    this.draw();
  }

  /** Go through a lesion, on the image that shows lesions best. */
  goTo(number) {
    this.lesionChooser.lastChild.value = number;
    this.showImage(this.spaces[0].forLesions, false);
    this.moveTo(this.lesions[number].at);
    this.magnify(1);
  }

  /** The actions of keys, by key. */
  get shortcuts() {
    const next = (list, current) => list[(list.indexOf(current) + 1) % list.length].name;
    return {
      o: () => ((settings.drawn = !settings.drawn), this.draw()),
      s: () => ((settings.overlay = next(this.space.overlays, this.overlay)), this.draw()),
      i: () => this.showImage(next(this.images, this.image)),
      "+": () => this.magnify(1.5),
      "=": () => this.magnify(1.5),
      "-": () => this.magnify(1 / 1.5),
    };
  }
}
