// A force-directed layout. Nodes repel each other, springs pull some together, and all are drawn
// towards the origin, or a home of their own. Every force is scaled by a heat that fades, so the
// layout comes to rest.
"use strict";

const REPULSION = 45, FRICTION = 0.4, COOLING = 0.96, RESTING_HEAT = 0.01;
// Barnes and Hut's approximation: a group of nodes that is narrower than this, over its distance,
// repels as one body. That takes a step from n² to n log n.
const OPENING_ANGLE = 1.2, LEAF_SIZE = 6;

class Layout {
  constructor(onStep) {
    Object.assign(this, { onStep, nodes: [], springs: [], heat: 0 });
  }

  get isResting() {
    return this.heat < RESTING_HEAT;
  }

  // A spring has a source, a target, a length and a stiffness.
  start(nodes, springs, heat) {
    for (const node of nodes) Object.assign(node, { vx: 0, vy: 0, springCount: 0 });
    for (const { source, target } of springs) for (const end of [source, target]) end.springCount += 1;
    Object.assign(this, { nodes, springs, heat: 0 });
    this.warm(heat);
  }

  warm(heat) {
    this.heat = Math.max(this.heat, heat);
    this.frame ??= requestAnimationFrame(() => {
      this.frame = undefined;
      if (!this.isResting) this.step();
      if (!this.isResting) this.warm(0);
      this.onStep();
    });
  }

  step() {
    const heat = (this.heat *= COOLING), tree = treeOf([...this.nodes]);
    for (const node of this.nodes) {
      repel(node, tree, heat * REPULSION);
      // The canvas is wider than it is tall, so the pull is stronger upwards than sideways.
      node.vx -= (node.x - (node.home?.x ?? 0)) * heat * (node.home ? 0.4 : 0.07);
      node.vy -= (node.y - (node.home?.y ?? 0)) * heat * (node.home ? 0.4 : 0.1);
    }
    for (const spring of this.springs) pullTogether(spring, heat);
    for (const node of this.nodes) {
      const kept = node.isPinned ? 0 : 1 - FRICTION;
      node.x += node.vx *= kept;
      node.y += node.vy *= kept;
    }
  }
}

function boundsOf(nodes) {
  let left = Infinity, right = -Infinity, top = Infinity, bottom = -Infinity;
  for (const { x, y } of nodes) {
    left = Math.min(left, x);
    right = Math.max(right, x);
    top = Math.min(top, y);
    bottom = Math.max(bottom, y);
  }
  return { left, top, width: right - left, height: bottom - top };
}

// Halves the nodes along their longer side, again and again. Each group knows its centre of mass.
function treeOf(nodes) {
  const { width, height } = boundsOf(nodes), mass = nodes.length;
  const mean = (axis) => nodes.reduce((sum, node) => sum + node[axis], 0) / mass;
  const group = { x: mean("x"), y: mean("y"), mass, size: Math.max(width, height), nodes, halves: null };
  if (mass > LEAF_SIZE) {
    nodes.sort(width > height ? (a, b) => a.x - b.x : (a, b) => a.y - b.y);
    group.halves = [treeOf(nodes.slice(0, mass >> 1)), treeOf(nodes.slice(mass >> 1))];
  }
  return group;
}

function repel(node, group, strength) {
  const dx = node.x - group.x, dy = node.y - group.y;
  if (group.size ** 2 < OPENING_ANGLE ** 2 * (dx * dx + dy * dy)) {
    push(node, dx, dy, strength * group.mass);
  } else if (group.halves) {
    for (const half of group.halves) repel(node, half, strength);
  } else {
    for (const other of group.nodes) {
      // Two nodes in one place part in a direction that their numbers decide.
      const apart = node.x - other.x || Math.sign(node.number - other.number) / 10;
      push(node, apart, node.y - other.y, strength);
    }
  }
}

function push(node, dx, dy, strength) {
  const scale = strength / Math.max(1, dx * dx + dy * dy);
  node.vx += dx * scale;
  node.vy += dy * scale;
}

// The end with fewer springs moves further, so that a hub is not shaken by all of its own.
function pullTogether({ source, target, length, stiffness }, heat) {
  const dx = target.x + target.vx - source.x - source.vx;
  const dy = target.y + target.vy - source.y - source.vy;
  const stretch = heat * stiffness * (1 - length / Math.max(1, Math.hypot(dx, dy)));
  const share = target.springCount / (source.springCount + target.springCount);
  source.vx += dx * stretch * share;
  source.vy += dy * stretch * share;
  target.vx -= dx * stretch * (1 - share);
  target.vy -= dy * stretch * (1 - share);
}
