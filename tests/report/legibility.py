"""Scripts for the browser, which every report that a test opens is put through."""

UNFOLD = "selector => document.querySelectorAll(selector).forEach(each => each.open = true)"
NEXT_FRAME = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"

LIST_FAULTS = """() => {
  const faults = [], all = selector => [...document.querySelectorAll(selector)];
  for (const text of all("figure text").filter(each => each.textContent.trim())) {
    const {a, b} = text.getScreenCTM(), box = text.getBoundingClientRect();
    const size = parseFloat(getComputedStyle(text).fontSize) * Math.hypot(a, b);
    const chart = text.closest("svg").getBoundingClientRect();
    if (size < 11 || size > 19) faults.push(`${size.toFixed(1)} px: ${text.textContent}`);
    if (box.left < chart.left - 4 || box.right > chart.right + 4 || box.top < chart.top - 4)
      faults.push(`cut off: ${text.textContent}`);
  }
  for (const box of all(".scroll").filter(each => each.scrollWidth > each.clientWidth + 1)) {
    if (getComputedStyle(box, "::before").display == "none") faults.push("scrolls with no sign");
    if (box.querySelector("table.words, .intervals")) faults.push("hides prose or an effect");
  }
  for (const cell of all(".intervals td").filter(each => each.scrollWidth > each.clientWidth + 8))
    faults.push(`overflows: ${cell.textContent}`);
  return faults;
}"""
