// What the explorer shows for some egos, a mode and some removed nodes. Nothing here draws.
"use strict";

class Nets {
  constructor({ ids, later, circles }) {
    this.ids = ids;
    this.circles = new Map(Object.entries(circles).map(([ego, labels]) => [+ego, labels]));
    this.numbers = new Map(ids.map((id, node) => [id, node]));
    // Filled in rising order, which is the order of an ego's circles.
    this.friends = ids.map(() => []);
    later.forEach((others, node) => {
      for (const other of others) {
        this.friends[node].push(other);
        this.friends[other].push(node);
      }
    });
  }

  // The egos whose id holds the text: those that start with it first, then the shortest.
  matching(text, most) {
    const wanted = text.toLowerCase();
    const place = (id) => id.toLowerCase().indexOf(wanted);
    return [...this.circles.keys()]
      .map((ego) => this.ids[ego])
      .filter((id) => place(id) >= 0)
      .sort((a, b) => (place(a) > 0) - (place(b) > 0) || a.length - b.length || (a < b ? -1 : 1))
      .slice(0, most);
  }

  // An ego-net with several sizeable circles, which is still small enough to read.
  opening() {
    const merit = (labels) => labels.filter((circle) => circle > 0 && circle < 5).length
      / (1 + (labels.length / 200) ** 2);
    const merits = [...this.circles].map(([ego, labels]) => [ego, merit(labels)]);
    return merits.reduce((best, next) => (next[1] > best[1] ? next : best))[0];
  }

  view({ egos, mode, removed }) {
    const nodes = new Map();
    const nodeFor = (number) => {
      if (!nodes.has(number)) {
        nodes.set(number, { number, id: this.ids[number], circles: new Map(), links: [] });
      }
      return nodes.get(number);
    };
    for (const ego of egos) {
      nodeFor(ego).isEgo = true;
      const labels = this.circles.get(ego);
      this.friends[ego].forEach((friend, at) => nodeFor(friend).circles.set(ego, labels[at]));
    }
    for (const node of nodes.values()) {
      node.isRemoved = removed.includes(node.number);
      const isShared = node.isEgo || node.circles.size === egos.length;
      if (mode === "intersection" && !isShared) nodes.delete(node.number);
    }
    const links = [];
    for (const source of nodes.values()) {
      for (const other of this.friends[source.number]) {
        const target = other > source.number && nodes.get(other);
        if (target && inOneNet(source, target)) {
          const link = { source, target, isRemoved: source.isRemoved || target.isRemoved };
          for (const list of [links, source.links, target.links]) list.push(link);
        }
      }
    }
    const shown = [...nodes.values()];
    return { nodes: shown, links, groups: groupsOf(shown), pieces: piecesOf(shown) };
  }
}

function inOneNet(one, other) {
  return one.isEgo || other.isEgo || [...one.circles.keys()].some((ego) => other.circles.has(ego));
}

function otherEnd(link, node) {
  return link.source === node ? link.target : link.source;
}

// The circles on show, largest first. A friend of several egos is in that of the first.
function groupsOf(nodes) {
  const groups = new Map();
  for (const node of nodes.filter((node) => !node.isEgo)) {
    const [[ego, circle]] = node.circles;
    const key = `${ego} ${circle}`;
    if (!groups.has(key)) groups.set(key, { ego, circle, size: 0 });
    node.group = groups.get(key);
    node.group.size += 1;
  }
  const ranked = [...groups.values()].sort((a, b) => b.size - a.size);
  ranked.forEach((group, rank) => (group.rank = rank));
  return ranked;
}

// The connected pieces that remain, largest first. Marks the nodes outside the largest.
function piecesOf(nodes) {
  const pieces = [];
  const reached = new Set(nodes.filter((node) => node.isRemoved));
  for (const start of nodes) {
    if (reached.has(start)) continue;
    const piece = [start];
    reached.add(start);
    for (const node of piece) {
      for (const other of node.links.map((link) => otherEnd(link, node))) {
        if (!reached.has(other)) piece.push(other);
        reached.add(other);
      }
    }
    pieces.push(piece);
  }
  pieces.sort((a, b) => b.length - a.length);
  if (nodes.some((node) => node.isRemoved)) {
    for (const node of pieces.slice(1).flat()) node.isCutOff = true;
  }
  return pieces;
}
