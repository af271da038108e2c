// Draws a view on a canvas, as the layout moves it.
"use strict";

const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00",
  "#7a5cc6", "#a6a11c", "#8c564b", "#17becf", "#e7298a", "#4d7c0f"];
const INK = "#1c2430", ALONE = "#6f7b8c", REMOVED = "#d3d8e0", CUT_OFF = "#c0182b";
// A dense ego-net moves smoothly if only a few links of each node pull, and are drawn in motion.
const SPRINGS_PER_NODE = 3, MOST_LINKS_IN_MOTION = 4000, REST_MS = 150;
const REACH_PIXELS = 10; // of the pointer
const MOST_NAMES = 40, MOST_NAMES_TRIED = 200;

// Each ego keeps the place in the palette that it got when it was first shown.
const firstColours = new Map();

function groupColour({ ego, circle, isAlone }) {
  if (!firstColours.has(ego)) firstColours.set(ego, 5 * firstColours.size);
  return isAlone ? ALONE : PALETTE[(firstColours.get(ego) + circle) % PALETTE.length];
}

function nodeColour(node) {
  return node.isRemoved ? REMOVED : node.isEgo ? INK : groupColour(node.group);
}

class Drawing {
  constructor(canvas, { onClick, onHover }) {
    Object.assign(this, { canvas, nodes: [], links: [], springs: [], names: [] });
    const hover = (point) => {
      const node = point && this.nodeAt(point);
      onHover(node);
      canvas.style.cursor = node ? "pointer" : "grab";
      if (node !== this.hovered) this.moved();
      this.hovered = node;
    };
    this.layout = new Layout(() => (this.follows ? this.fit() : this.moved()));
    this.viewport = new Viewport(canvas, {
      grab: (point) => this.grab(this.nodeAt(point)),
      onMove: () => {
        this.follows = false;
        this.moved();
      },
      onClick: (point, { pointerType, shiftKey }) => {
        // A finger cannot hover, so its first tap only names the node.
        const node = this.nodeAt(point);
        if (pointerType === "touch" && node !== this.hovered) hover(point);
        else if (node) onClick(node, shiftKey);
      },
      onHover: hover,
    });
    new ResizeObserver(() => this.fit()).observe(canvas);
  }

  // Where everything is, for `show` to bring back.
  get picture() {
    const { x, y, scale } = this.viewport, { follows, layout: { heat } } = this;
    const places = new Map(this.nodes.map(({ number, x, y, isPinned }) => [number, { x, y, isPinned }]));
    return { places, viewport: { x, y, scale }, follows, heat };
  }

  // With `rearrange` the layout starts anew from the picture, and otherwise goes on as it was.
  show({ nodes, links }, { picture = this.picture, rearrange = false }) {
    for (const node of nodes) {
      Object.assign(node, picture.places.get(node.number) ?? startingPlace(node));
      node.isPinned &&= !rearrange;
    }
    giveHomes(nodes.filter((node) => node.isEgo));
    Object.assign(this, { nodes, links, springs: springsOf(nodes), hovered: undefined });
    Object.assign(this.viewport, picture.viewport);
    this.follows = picture.follows || rearrange;
    this.layout.start(nodes, this.springs, rearrange ? 1 : picture.heat);
  }

  // Keeps the whole layout in view, until the user moves something.
  fit() {
    if (!this.nodes.length) return;
    this.follows = true;
    this.viewport.fit(boundsOf(this.nodes), this.canvas);
    this.moved();
  }

  placeOf(node) {
    return this.viewport.toCanvas(node);
  }

  nodeAt(point) {
    let nearest, least = REACH_PIXELS;
    for (const node of this.nodes) {
      const away = distance(point, this.placeOf(node));
      if (away < least) [nearest, least] = [node, away];
    }
    return nearest;
  }

  // A node that has been dragged stays where it was put.
  grab(node) {
    return node && ((dx, dy) => {
      Object.assign(node, { x: node.x + dx, y: node.y + dy, isPinned: true });
      this.layout.warm(0.1);
    });
  }

  moved() {
    delete this.canvas.dataset.resting;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = undefined;
      this.draw(this.links.length > MOST_LINKS_IN_MOTION ? this.springs : this.links);
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.rest(), REST_MS);
    });
  }

  rest() {
    if (this.frame !== undefined || !this.layout.isResting) return;
    this.draw(this.links);
    this.canvas.dataset.resting = "";
  }

  draw(links) {
    const { canvas, hovered } = this, pen = canvas.getContext("2d");
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    for (const node of this.nodes) [node.left, node.top] = this.placeOf(node);
    const faintness = Math.max(0.06, Math.min(0.4, 12 / Math.sqrt(links.length)));
    drawLinks(pen, links.filter((link) => link.isRemoved), "#e8ebf0");
    drawLinks(pen, links.filter((link) => !link.isRemoved), `rgba(90, 102, 120, ${faintness})`);
    if (hovered) drawLinks(pen, hovered.links, INK);
    const radius = Math.max(2.5, Math.min(8, 5 * Math.sqrt(this.viewport.scale)));
    const egos = this.nodes.filter((node) => node.isEgo);
    for (const node of this.nodes) if (!node.isEgo) drawNode(pen, node, radius);
    for (const node of egos) drawNode(pen, node, radius + 4);
    this.names = placeNames(pen, this.nodes, radius, canvas);
    for (const name of this.names) drawName(pen, name);
  }
}

// Several egos stand apart, on a ring.
function giveHomes(egos) {
  const radius = egos.length > 1 ? 40 + 15 * egos.length : 0;
  egos.forEach((ego, at) => {
    const angle = (2 * Math.PI * at) / egos.length;
    ego.home = { x: -radius * Math.cos(angle), y: radius * Math.sin(angle) };
  });
}

// Each circle starts in a place of its own on a spiral, so that the layout need not untangle them.
function startingPlace(node) {
  const spiral = (turn, step) => [Math.cos, Math.sin].map((wave) => step * Math.sqrt(turn) * wave(2.4 * turn));
  const [x, y] = node.group ? spiral(node.group.rank + 1, 70) : [0, 0];
  const [across, down] = spiral(1 + (node.number % 97), 4);
  return { x: x + across, y: y + down };
}

function springsOf(nodes) {
  const springs = new Set();
  for (const node of nodes.filter((node) => !node.isEgo)) {
    const toEgos = node.links.filter((link) => otherEnd(link, node).isEgo);
    const others = node.links.filter((link) => !otherEnd(link, node).isEgo);
    const inside = others.filter((link) => otherEnd(link, node).group === node.group);
    const spread = (links, most) => [...Array(Math.min(most, links.length)).keys()]
      .map((at) => links[(node.number + Math.floor((at * links.length) / Math.min(most, links.length))) % links.length]);
    const chosen = [...spread(inside, SPRINGS_PER_NODE), ...spread(others, 1)];
    for (const link of inside.length < SPRINGS_PER_NODE || toEgos.length > 1 ? [...chosen, ...toEgos] : chosen) {
      springs.add(link);
    }
  }
  return [...springs].map(({ source, target }) => {
    if (source.group && source.group === target.group) return { source, target, length: 25, stiffness: 0.3 };
    return { source, target, length: 70, stiffness: source.isEgo || target.isEgo ? 0.02 : 0.05 };
  });
}

function drawLinks(pen, links, colour) {
  pen.strokeStyle = colour;
  pen.lineWidth = 1 / devicePixelRatio; // hairlines are far quicker than wider ones
  pen.beginPath();
  for (const { source, target } of links) {
    pen.moveTo(source.left, source.top);
    pen.lineTo(target.left, target.top);
  }
  pen.stroke();
}

function drawNode(pen, node, radius) {
  pen.beginPath();
  pen.arc(node.left, node.top, radius, 0, 2 * Math.PI);
  pen.fillStyle = nodeColour(node);
  pen.fill();
  if (node.isCutOff || node.circles.size > 1) {
    pen.strokeStyle = node.isCutOff ? CUT_OFF : INK;
    pen.lineWidth = 1.75;
    pen.stroke();
  }
}

// The egos are named first, and then the best connected. A name goes to the right of its node or else
// to the left, and is skipped if it would leave the canvas, or cover an ego or another name.
function placeNames(pen, nodes, radius, { clientWidth, clientHeight }) {
  const fits = ({ left, top, width = 0, height = 0 }) =>
    left >= 0 && top >= 0 && left + width <= clientWidth && top + height <= clientHeight;
  const ranked = nodes.filter(fits).sort((a, b) => !a.isEgo - !b.isEgo || b.links.length - a.links.length);
  const reach = radius + 4, names = [];
  const taken = ranked.filter((node) => node.isEgo)
    .map(({ left, top }) => ({ left: left - reach, top: top - reach, width: 2 * reach, height: 2 * reach }));
  for (const node of ranked.slice(0, MOST_NAMES_TRIED)) {
    const text = node.id.length > 24 ? `${node.id.slice(0, 23)}…` : node.id;
    const font = (pen.font = `${node.isEgo ? "600 14px" : "11px"} system-ui, sans-serif`);
    const { width } = pen.measureText(text), height = node.isEgo ? 17 : 14, gap = radius + (node.isEgo ? 7 : 3);
    const name = [node.left + gap, node.left - gap - width]
      .map((left) => ({ node, text, font, left, top: node.top - height / 2, width, height }))
      .find((box) => fits(box) && !taken.some((other) => overlap(box, other)));
    if (name) for (const list of [names, taken]) list.push(name);
    if (names.length === MOST_NAMES) break;
  }
  return names;
}

function overlap(one, other) {
  return one.left < other.left + other.width && other.left < one.left + one.width
    && one.top < other.top + other.height && other.top < one.top + one.height;
}

function drawName(pen, { node, text, font, left }) {
  Object.assign(pen, { font, textBaseline: "middle", lineWidth: 3, lineJoin: "round", strokeStyle: "#fff" });
  pen.fillStyle = node.isRemoved ? ALONE : INK;
  pen.strokeText(text, left, node.top);
  pen.fillText(text, left, node.top);
}
