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

  // The nodes whose ids hold most of the text's words, whatever their case, accents and punctuation.
  // Those that start with the first word come first, and then the shortest.
  matching(text, nodes, most) {
    const words = plain(text).split(" ");
    const found = nodes.map((node) => {
      const id = plain(this.ids[node]).replaceAll(" ", "");
      const held = words.filter((word) => id.includes(word)).length;
      return { node, held, starts: id.startsWith(words[0]), length: id.length };
    });
    const best = found.reduce((held, each) => Math.max(held, each.held), 1);
    return found
      .filter(({ held }) => held === best)
      .sort((a, b) => b.starts - a.starts || a.length - b.length || a.node - b.node)
      .slice(0, most)
      .map(({ node }) => node);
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
    const groups = groupsOf(shown);
    for (const group of groups) {
      group.isAlone = this.circles.get(group.ego).filter((circle) => circle === group.circle).length === 1;
    }
    return { nodes: shown, links, groups, pieces: markCutOff(shown) };
  }
}

function plain(text) {
  return text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ").trim();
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

// An ego-net leaves out its ego, and may have several pieces from the start. A friend is cut off if
// the removals part it from most of its piece. Gives the number of pieces before and after them.
function markCutOff(nodes) {
  const before = piecesOf(nodes.filter((node) => !node.isEgo));
  const after = before.map((piece) => piecesOf(piece.filter((node) => !node.isRemoved)));
  for (const node of after.flatMap((parts) => parts.slice(1).flat())) node.isCutOff = true;
  return { before: before.length, after: after.flat().length };
}

// The connected pieces among these nodes, largest first.
function piecesOf(nodes) {
  const pieces = [], unreached = new Set(nodes);
  for (const start of unreached) {
    const piece = [start];
    unreached.delete(start);
    for (const node of piece) {
      for (const other of node.links.map((link) => otherEnd(link, node))) {
        if (unreached.delete(other)) piece.push(other);
      }
    }
    pieces.push(piece);
  }
  return pieces.sort((a, b) => b.length - a.length);
}
