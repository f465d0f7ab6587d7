// Searching and sorting. Each entry of a list is a tbody, and a cell's data-v is its value.
for (const box of document.querySelectorAll("input[data-searches]")) {
  const lists = document.querySelectorAll(box.dataset.searches);
  const status = box.nextElementSibling;
  box.hidden = false;
  box.addEventListener("input", () => {
    const words = box.value.toLowerCase().split(/\s+/).filter(Boolean);
    let found = 0;
    for (const list of lists) {
      list.classList.toggle("searched", words.length > 0);
      for (const entry of list.querySelector("table").tBodies) {
        const text = `${entry.querySelector(".name").textContent} ${entry.dataset.also ?? ""}`;
        entry.hidden = !words.every((word) => text.toLowerCase().includes(word));
        found += !entry.hidden;
      }
    }
    status.textContent = words.length ? `${found} found` : "";
  });
}

const alphabet = new Intl.Collator(undefined, { numeric: true });
for (const table of document.querySelectorAll(".list > table")) {
  const heads = [...table.tHead.rows[0].cells];
  heads.forEach((head, column) => {
    if (!head.textContent) return;
    const button = document.createElement("button");
    button.append(...head.childNodes);
    head.append(button);
    button.addEventListener("click", () => {
      const entries = [...table.tBodies].map((entry) => {
        const cell = entry.rows[0].cells[column];
        const text = (cell.querySelector(".name") ?? cell).textContent;
        return { entry, value: "v" in cell.dataset ? parseFloat(cell.dataset.v) : text };
      });
      const isText = typeof entries[0].value === "string";
      const rising = head.ariaSort ? head.ariaSort === "descending" : isText;
      const order = (a, b) => (isText ? alphabet.compare(a, b) : a - b) * (rising ? 1 : -1);
      const isMissing = (each) => Number.isNaN(each.value);
      entries.sort((a, b) => isMissing(a) - isMissing(b) || order(a.value, b.value) || 0);
      heads.forEach((each) => each.removeAttribute("aria-sort"));
      head.ariaSort = rising ? "ascending" : "descending";
      table.append(...entries.map((each) => each.entry));
    });
  });
}
