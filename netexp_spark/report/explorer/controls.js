// The explorer's controls and its history. Ids reach the page as text only, never as markup.
"use strict";

const MOST_IN_LEGEND = 8, MOST_OFFERED = 5, MOST_NAMED = 3;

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
    this.states = [this.readAddress() ?? { egos: [first], mode: "union", removed: [] }];
    this.listen();
    this.render({ rearrange: true });
  }

  // The address holds the state, so that a reload or a link shows the same.
  readAddress() {
    const saved = new URLSearchParams(location.hash.slice(1));
    const nodesIn = (name) => [...new Set(saved.getAll(name))].map((id) => this.nets.numbers.get(id));
    const egos = nodesIn("ego").filter((ego) => this.nets.circles.has(ego));
    const removed = nodesIn("removed").filter((node) => node !== undefined && !egos.includes(node));
    const mode = saved.get("mode") === "intersection" ? "intersection" : "union";
    return egos.length ? { egos, mode, removed } : undefined;
  }

  writeAddress() {
    const { egos, mode, removed } = this.state;
    const entries = (name, nodes) => nodes.map((node) => [name, this.nets.ids[node]]);
    const saved = new URLSearchParams([...entries("ego", egos), ...entries("removed", removed), ["mode", mode]]);
    history.replaceState(null, "", `#${saved}`);
  }

  get state() {
    return this.states[this.states.length - 1];
  }

  listen() {
    const egos = [...this.nets.circles.keys()], shown = () => this.view.nodes.map((node) => node.number);
    const withTyped = (action, candidates) => (event) => {
      event.preventDefault();
      const text = element("search").value;
      const node = this.nets.numbers.get(text) ?? this.nets.numbers.get(text.trim());
      if (node !== undefined) action(node);
      else if (text.trim()) this.offer(text, this.nets.matching(text, candidates(), MOST_OFFERED), action);
      else this.tell("Type a node's id first.");
    };
    element("find").onsubmit = withTyped((ego) => this.showOnly(ego), () => egos);
    element("add").onclick = withTyped((ego) => this.add(ego), () => egos);
    element("remove").onclick = withTyped((node) => this.toggle(node), shown);
    element("undo").onclick = () => {
      this.render({ picture: this.states.pop().pictureBefore });
      this.writeAddress();
    };
    element("fit").onclick = () => this.drawing.fit();
    element("search").oninput = element("search").onfocus = ({ target }) => {
      const matches = this.nets.matching(target.value, egos, 20).map((ego) => this.nets.ids[ego]);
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
    else if (this.holds(ego)) {
      this.change({ egos: [...this.state.egos, ego], removed: this.state.removed.filter((node) => node !== ego) });
    }
  }

  toggle(number) {
    const { removed } = this.state;
    if (!this.view.nodes.some((node) => node.number === number)) {
      this.tell(`“${this.nets.ids[number]}” is not in the picture.`);
    } else if (this.state.egos.includes(number)) {
      this.tell(`“${this.nets.ids[number]}” is an ego, and so already left out of its own net. Remove a friend.`);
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

  offer(text, nodes, action) {
    this.tell(`This page has no node “${text}”.${nodes.length ? " Did you mean " : ""}`);
    const buttons = nodes.map((node) => create("button", { textContent: this.nets.ids[node], onclick: () => action(node) }));
    element("notice").append(...buttons.flatMap((button) => [button, " "]));
  }

  change(changes) {
    this.states.push({ ...this.state, ...changes, pictureBefore: this.drawing.picture });
    this.render({ rearrange: "egos" in changes || "mode" in changes });
    this.writeAddress();
  }

  render(how) {
    const { egos, mode } = this.state;
    this.view = this.nets.view(this.state);
    this.drawing.show(this.view, how);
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
    const { groups } = this.view, listed = groups.filter((group) => !group.isAlone).slice(0, MOST_IN_LEGEND);
    const rest = groups.length - listed.length, alone = groups.filter((group) => group.isAlone).length;
    const note = `and ${counted(rest, "more circle")}${alone ? `; ${alone} of one friend, in grey` : ""}`;
    element("legend").replaceChildren(...listed.map((group) => this.legendEntry(group)), rest ? note : "");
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
  const removed = nodes.filter((node) => node.isRemoved).map((node) => node.id);
  if (!removed.length) return shown + rings;
  const more = removed.length > MOST_NAMED ? [`${removed.length - MOST_NAMED} more`] : [];
  const names = new Intl.ListFormat("en-GB").format([...removed.slice(0, MOST_NAMED), ...more]);
  const cutOff = count(nodes, (node) => node.isCutOff);
  const fate = cutOff ? `${counted(cutOff, "friend")} ${cutOff > 1 ? "are" : "is"} cut off, ringed in red` : "nobody is cut off";
  return `${shown}${rings} Without ${names}, ${fate}: the net had ${counted(pieces.before, "piece")}, and now has ${pieces.after}.`;
}

const explorer = new Explorer(JSON.parse(element("nets").textContent));
