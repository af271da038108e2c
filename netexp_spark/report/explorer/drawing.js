// Draws a view on a canvas, as the layout moves it.
"use strict";

const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00",
  "#7a5cc6", "#a6a11c", "#8c564b", "#17becf", "#e7298a", "#4d7c0f"];
const INK = "#1c2430", ALONE = "#6f7b8c", REMOVED = "#d3d8e0", CUT_OFF = "#c0182b";
// A dense ego-net moves smoothly if only a few links of each node pull, and are drawn in motion.
const SPRINGS_PER_NODE = 3, MOST_LINKS_IN_MOTION = 4000, REST_MS = 150;
const REACH_PIXELS = 10; // of the pointer

function groupColour(group) {
  return group.size > 1 ? PALETTE[group.rank % PALETTE.length] : ALONE;
}

function nodeColour(node) {
  return node.isRemoved ? REMOVED : node.isEgo ? INK : groupColour(node.group);
}

class Drawing {
  constructor(canvas, { onClick, onHover }) {
    Object.assign(this, { canvas, nodes: [], links: [], springs: [] });
    this.layout = new Layout(() => (this.follows ? this.fit() : this.moved()));
    this.viewport = new Viewport(canvas, {
      grab: (point) => this.grab(this.nodeAt(point)),
      onMove: () => {
        this.follows = false;
        this.moved();
      },
      onClick: (point, isShifted) => this.nodeAt(point) && onClick(this.nodeAt(point), isShifted),
      onHover: (point) => {
        const node = point && this.nodeAt(point);
        onHover(node);
        canvas.style.cursor = node ? "pointer" : "grab";
        if (node !== this.hovered) this.moved();
        this.hovered = node;
      },
    });
    new ResizeObserver(() => this.fit()).observe(canvas);
  }

  show({ nodes, links }, { refit }) {
    const earlier = new Map(this.nodes.map((node) => [node.number, node]));
    for (const node of nodes) {
      const { x, y } = earlier.get(node.number) ?? startingPlace(node);
      Object.assign(node, { x, y });
    }
    Object.assign(this, { nodes, links, springs: springsOf(nodes), hovered: undefined });
    this.follows ||= refit;
    this.layout.start(nodes, this.springs, refit ? 1 : 0.3);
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
    const isRoomy = this.nodes.length <= 40 || this.viewport.scale > 3;
    for (const node of isRoomy ? this.nodes : egos) drawName(pen, node, radius + (node.isEgo ? 7 : 3));
  }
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
    const live = node.links.filter((link) => !link.isRemoved);
    const toEgos = live.filter((link) => otherEnd(link, node).isEgo);
    const others = live.filter((link) => !otherEnd(link, node).isEgo);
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

function drawName(pen, node, gap) {
  const name = node.id.length > 24 ? `${node.id.slice(0, 23)}…` : node.id;
  Object.assign(pen, { textBaseline: "middle", lineWidth: 3, lineJoin: "round", strokeStyle: "#fff" });
  pen.font = `${node.isEgo ? "600 14px" : "11px"} system-ui, sans-serif`;
  pen.fillStyle = node.isRemoved ? ALONE : INK;
  pen.strokeText(name, node.left + gap, node.top);
  pen.fillText(name, node.left + gap, node.top);
}
