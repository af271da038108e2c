// Lays a view out with D3's forces and draws it on a canvas, with zoom, drag and hover.
"use strict";

const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00",
  "#7a5cc6", "#a6a11c", "#8c564b", "#17becf", "#e7298a", "#4d7c0f"];
const INK = "#1c2430", ALONE = "#6f7b8c", REMOVED = "#d3d8e0", CUT_OFF = "#c0182b";
// A dense ego-net moves smoothly if only a few links of each node pull, and are drawn in motion.
const SPRINGS_PER_NODE = 3, MOST_LINKS_IN_MOTION = 4000, REST_MS = 150;

function groupColour(group) {
  return group.size > 1 ? PALETTE[group.rank % PALETTE.length] : ALONE;
}

function nodeColour(node) {
  return node.isRemoved ? REMOVED : node.isEgo ? INK : groupColour(node.group);
}

class Drawing {
  constructor(canvas, { onClick, onHover }) {
    Object.assign(this, { canvas, nodes: [], links: [], springs: [], transform: d3.zoomIdentity });
    this.forces = d3.forceSimulation().alphaDecay(0.04).alphaMin(0.01)
      .force("charge", d3.forceManyBody().strength(-45).theta(1.2))
      .force("x", d3.forceX().strength((node) => (node.isEgo ? 0.4 : 0.07)))
      .force("y", d3.forceY().strength((node) => (node.isEgo ? 0.4 : 0.1)))
      .on("tick", () => (this.follows ? this.fit() : this.moved()))
      .stop();
    this.zoom = d3.zoom().scaleExtent([0.03, 20]).on("zoom", () => {
      this.transform = d3.event.transform;
      if (d3.event.sourceEvent) this.follows = false;
      this.moved();
    });
    const pointed = () => this.nodeAt(...d3.mouse(canvas));
    const hover = (node) => {
      onHover(node);
      canvas.style.cursor = node ? "pointer" : "grab";
      if (node !== this.hovered) this.moved();
      this.hovered = node;
    };
    d3.select(canvas).call(this.dragging()).call(this.zoom)
      .on("dblclick.zoom", null)
      .on("click", () => pointed() && onClick(pointed(), d3.event.shiftKey))
      .on("mousemove", () => hover(pointed()))
      .on("mouseleave", () => hover(undefined));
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
    const isClose = (link) => link.source.group && link.source.group === link.target.group;
    const isSpoke = (link) => link.source.isEgo || link.target.isEgo;
    const pull = d3.forceLink(this.springs)
      .distance((link) => (isClose(link) ? 25 : 70))
      .strength((link) => (isClose(link) ? 0.3 : isSpoke(link) ? 0.02 : 0.05));
    this.forces.force("links", null).nodes(nodes).force("links", pull);
    this.forces.alpha(refit ? 1 : 0.3).restart();
  }

  fit() {
    if (!this.nodes.length) return;
    const [left, right] = d3.extent(this.nodes, (node) => node.x);
    const [top, bottom] = d3.extent(this.nodes, (node) => node.y);
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const scale = Math.min(2.5, (width - 50) / (right - left + 1), (height - 50) / (bottom - top + 1));
    this.follows = true;
    d3.select(this.canvas).call(this.zoom.transform, d3.zoomIdentity
      .translate(width / 2, height / 2).scale(scale).translate(-(left + right) / 2, -(top + bottom) / 2));
  }

  placeOf(node) {
    return this.transform.apply([node.x, node.y]);
  }

  nodeAt(x, y) {
    return this.forces.find(...this.transform.invert([x, y]), 10 / this.transform.k);
  }

  dragging() {
    return d3.drag().container(this.canvas).clickDistance(3)
      .subject(() => {
        const node = this.nodeAt(d3.event.x, d3.event.y);
        return node && { node, x: this.placeOf(node)[0], y: this.placeOf(node)[1] };
      })
      .on("drag", () => {
        const { node } = d3.event.subject;
        [node.fx, node.fy] = this.transform.invert([d3.event.x, d3.event.y]);
        this.follows = false;
        this.forces.alpha(Math.max(0.1, this.forces.alpha())).restart();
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
    if (this.frame !== undefined || this.forces.alpha() >= this.forces.alphaMin()) return;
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
    const radius = Math.max(2.5, Math.min(8, 5 * Math.sqrt(this.transform.k)));
    const egos = this.nodes.filter((node) => node.isEgo);
    for (const node of this.nodes) if (!node.isEgo) drawNode(pen, node, radius);
    for (const node of egos) drawNode(pen, node, radius + 4);
    const isRoomy = this.nodes.length <= 40 || this.transform.k > 3;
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
    const spread = (links, most) => d3.range(Math.min(most, links.length))
      .map((at) => links[(node.number + Math.floor((at * links.length) / Math.min(most, links.length))) % links.length]);
    const chosen = [...spread(inside, SPRINGS_PER_NODE), ...spread(others, 1)];
    for (const link of inside.length < SPRINGS_PER_NODE || toEgos.length > 1 ? [...chosen, ...toEgos] : chosen) {
      springs.add(link);
    }
  }
  return [...springs];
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
