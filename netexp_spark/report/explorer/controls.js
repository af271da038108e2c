// The explorer's controls and its history. Ids reach the page as text only, never as markup.
"use strict";

const MOST_IN_LEGEND = 8;

const element = (id) => document.getElementById(id);
const create = (tag, properties) => Object.assign(document.createElement(tag), properties);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

class Explorer {
  constructor(data) {
    this.nets = new Nets(data);
    this.drawing = new Drawing(document.querySelector("#stage canvas"), {
      onClick: (node, isShifted) => (isShifted ? this.add(node.number) : this.toggle(node.number)),
      onHover: (node) => this.describe(node),
    });
    const asked = data.asked.map((id) => this.nets.numbers.get(id));
    const first = asked.find((ego) => this.nets.circles.has(ego)) ?? this.nets.opening();
    this.states = [{ egos: [first], mode: "union", removed: [] }];
    this.listen();
    this.render({ refit: true });
  }

  get state() {
    return this.states[this.states.length - 1];
  }

  listen() {
    const withTyped = (action) => (event) => {
      event.preventDefault();
      const text = element("search").value;
      const node = this.nets.numbers.get(text) ?? this.nets.numbers.get(text.trim());
      if (node !== undefined) action(node);
      else this.tell(text ? `This page has no node “${text}”.` : "Type a node's id first.");
    };
    element("find").onsubmit = withTyped((ego) => this.showOnly(ego));
    element("add").onclick = withTyped((ego) => this.add(ego));
    element("remove").onclick = withTyped((node) => this.toggle(node));
    element("undo").onclick = () => {
      const undone = this.states.pop();
      this.render({ refit: undone.egos !== this.state.egos || undone.mode !== this.state.mode });
    };
    element("fit").onclick = () => this.drawing.fit();
    element("search").oninput = element("search").onfocus = ({ target }) => {
      const matches = this.nets.matching(target.value.trim(), 20);
      element("matches").replaceChildren(...matches.map((id) => new Option(id, id)));
    };
    for (const radio of element("find").elements.mode) {
      radio.onchange = () => this.change({ mode: radio.value });
    }
  }

  showOnly(ego) {
    if (this.holds(ego)) this.change({ egos: [ego], removed: [] });
  }

  add(ego) {
    if (this.state.egos.includes(ego)) this.tell(`“${this.nets.ids[ego]}” is already an ego here.`);
    else if (this.holds(ego)) this.change({ egos: [...this.state.egos, ego] });
  }

  toggle(number) {
    const { removed } = this.state;
    if (!this.view.nodes.some((node) => node.number === number)) {
      this.tell(`“${this.nets.ids[number]}” is not in the picture.`);
    } else if (removed.includes(number)) {
      this.change({ removed: removed.filter((other) => other !== number) });
    } else {
      this.change({ removed: [...removed, number] });
    }
  }

  holds(ego) {
    const isHeld = this.nets.circles.has(ego);
    if (!isHeld) this.tell(`This page does not hold the ego-net of “${this.nets.ids[ego]}”.`);
    return isHeld;
  }

  tell(text) {
    element("notice").textContent = text;
  }

  change(changes) {
    this.states.push({ ...this.state, ...changes });
    this.render({ refit: "egos" in changes || "mode" in changes });
  }

  render({ refit }) {
    const { egos, mode } = this.state;
    this.view = this.nets.view(this.state);
    this.drawing.show(this.view, { refit });
    this.tell("");
    this.describe(undefined);
    element("undo").disabled = this.states.length === 1;
    element("find").elements.mode.value = mode;
    element("status").textContent = statusOf(this.view);
    element("egos").replaceChildren(...egos.map((ego) => create("button", {
      textContent: this.nets.ids[ego] + (egos.length > 1 ? " ×" : ""),
      title: "Close this ego-net",
      disabled: egos.length === 1,
      onclick: () => this.change({ egos: egos.filter((other) => other !== ego) }),
    })));
    const listed = this.view.groups.filter((group) => group.size > 1).slice(0, MOST_IN_LEGEND);
    element("legend").replaceChildren(...listed.map((group) => this.legendEntry(group)));
  }

  legendEntry(group) {
    const entry = create("span"), swatch = create("i");
    swatch.style.background = groupColour(group);
    entry.append(swatch, create("span", { textContent: `${this.circleName(group.ego, group.circle)}: ${group.size}` }));
    return entry;
  }

  circleName(ego, circle) {
    return `circle ${circle}${this.state.egos.length > 1 ? ` of ${this.nets.ids[ego]}` : ""}`;
  }

  describe(node) {
    const tip = element("tip");
    tip.hidden = !node;
    if (!node) return;
    const circles = [...node.circles].map((entry) => this.circleName(...entry));
    const fate = node.isRemoved ? ["removed"] : node.isCutOff ? ["cut off"] : [];
    tip.textContent = [node.id, `${counted(node.links.length, "friend")} here`, ...circles, ...fate].join("\n");
    const [x, y] = this.drawing.placeOf(node), stage = element("stage");
    tip.style.left = `${Math.max(0, Math.min(x + 12, stage.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${Math.max(0, Math.min(y + 12, stage.clientHeight - tip.offsetHeight))}px`;
  }
}

function statusOf({ nodes, links, groups, pieces }) {
  const count = (items, test) => items.filter(test).length;
  const friends = counted(count(nodes, (node) => !node.isEgo), "friend");
  const among = counted(count(links, (link) => !link.source.isEgo && !link.target.isEgo), "edge");
  const shown = `${friends} in ${counted(groups.length, "circle")}, with ${among} among them.`;
  const shared = count(nodes, (node) => !node.isEgo && node.circles.size > 1);
  const rings = shared ? ` Dark rings mark the ${shared} that egos share.` : "";
  const removed = count(nodes, (node) => node.isRemoved);
  if (!removed) return shown + rings;
  const cutOff = counted(count(nodes, (node) => node.isCutOff), "node");
  const fate = pieces.length > 1
    ? `the rest is in ${pieces.length} pieces: ${cutOff} cut off from the largest, ringed in red`
    : pieces.length ? "the rest holds together" : "nothing is left";
  return `${shown}${rings} Without ${counted(removed, "node")}, ${fate}.`;
}

const explorer = new Explorer(JSON.parse(element("nets").textContent));
