// Which part of the layout the canvas shows, and the gestures that change it: drag, wheel and pinch.
"use strict";

const LEAST_SCALE = 0.03, MOST_SCALE = 20, CLICK_PIXELS = 3;

class Viewport {
  // `grab(point)` may return a function that moves whatever is there. Otherwise a drag pans.
  constructor(canvas, { grab, onMove, onClick, onHover }) {
    Object.assign(this, { x: 0, y: 0, scale: 1 });
    const pointOf = (event) => [event.offsetX, event.offsetY];
    const pointers = new Map();
    let gesture;
    canvas.style.touchAction = "none";
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, pointOf(event));
      const isAlone = pointers.size === 1;
      gesture = { start: pointOf(event), isClick: isAlone, drag: isAlone && grab(pointOf(event)) };
    };
    canvas.onpointermove = (event) => {
      const point = pointOf(event), last = pointers.get(event.pointerId);
      if (!last) return onHover(point);
      if (gesture.isClick && distance(point, gesture.start) <= CLICK_PIXELS) return;
      gesture.isClick = false;
      const [, still] = [...pointers].find(([id]) => id !== event.pointerId) ?? [];
      const [dx, dy] = [point[0] - last[0], point[1] - last[1]];
      pointers.set(event.pointerId, point);
      if (still) this.zoom(still, distance(point, still) / Math.max(1, distance(last, still)));
      else if (gesture.drag) gesture.drag(dx / this.scale, dy / this.scale);
      else Object.assign(this, { x: this.x + dx, y: this.y + dy });
      onMove();
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      const wasDown = pointers.delete(event.pointerId);
      if (wasDown && gesture.isClick && event.type === "pointerup") onClick(pointOf(event), event);
    };
    // A finger leaves as soon as it is lifted, and the name of what it tapped must stay.
    canvas.onpointerleave = (event) => event.pointerType === "touch" || onHover(undefined);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode === event.DOM_DELTA_PIXEL ? 1 : 25);
      this.zoom(pointOf(event), 2 ** (-pixels / 500));
      onMove();
    }, { passive: false });
  }

  toCanvas({ x, y }) {
    return [this.x + x * this.scale, this.y + y * this.scale];
  }

  // The point stays where it is on the canvas.
  zoom([x, y], factor) {
    const scale = Math.max(LEAST_SCALE, Math.min(MOST_SCALE, this.scale * factor));
    this.x = x + ((this.x - x) * scale) / this.scale;
    this.y = y + ((this.y - y) * scale) / this.scale;
    this.scale = scale;
  }

  fit({ left, top, width, height }, { clientWidth, clientHeight }) {
    const scale = Math.min(2.5, (clientWidth - 50) / (width + 1), (clientHeight - 50) / (height + 1));
    this.scale = Math.max(LEAST_SCALE, scale);
    this.x = clientWidth / 2 - (left + width / 2) * this.scale;
    this.y = clientHeight / 2 - (top + height / 2) * this.scale;
  }
}

function distance([x, y], [otherX, otherY]) {
  return Math.hypot(x - otherX, y - otherY);
}
