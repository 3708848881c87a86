// Completes the name of a node or a port, as an ARIA combobox. `data-complete` names the feed.

export function complete(input) {
  const feed = input.dataset.complete;
  const list = document.createElement("ul");
  Object.assign(list, { id: `${input.id}-names`, className: "completions", role: "listbox", ariaLabel: feed });
  Object.assign(input, { role: "combobox", ariaAutoComplete: "list" });
  input.setAttribute("aria-controls", list.id);
  input.after(list);
  let active, asking;

  /** An entry is a name, or a name and a summary. */
  function optionFor(entry, index) {
    const [name, summary] = [entry].flat();
    const option = Object.assign(document.createElement("li"), { id: `${list.id}-${index}`, role: "option", textContent: name });
    if (summary) option.append(Object.assign(document.createElement("span"), { className: "under", textContent: summary }));
    return option;
  }

  function show(names) {
    asking?.abort();
    list.replaceChildren(...names.map(optionFor));
    list.hidden = !names.length;
    input.ariaExpanded = String(!list.hidden);
    activate(-1);
  }

  function activate(index) {
    active = index;
    [...list.children].forEach((option, other) => (option.ariaSelected = String(other === index)));
    if (index < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", list.children[index].id);
  }

  function take(option) {
    input.value = option.firstChild.textContent;
    show([]);
  }

  async function ask() {
    asking?.abort();
    asking = new AbortController();
    const query = new URLSearchParams({ typed: input.value });
    try {
      const names = await (await fetch(`/feeds/${feed}?${query}`, { signal: asking.signal })).json();
      // A name that was picked from the last answer while this one was on its way stays picked.
      const picked = list.children[active]?.firstChild.textContent;
      show(names);
      activate(names.findIndex((entry) => [entry].flat()[0] === picked));
    } catch {
      // Ignore a failure: the name can be typed in full, and the search itself reports a market that is down.
    }
  }

  input.addEventListener("input", () => {
    activate(-1);
    ask();
  });
  input.addEventListener("click", () => input.value || ask());
  input.addEventListener("blur", () => show([]));
  input.addEventListener("keydown", (event) => {
    const count = list.children.length;
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      if (!count) ask();
      else activate(event.key === "ArrowDown" ? (active + 1) % count : (active < 1 ? count : active) - 1);
    } else if (event.key === "Escape") {
      show([]);
    } else if (active >= 0 && (event.key === "Enter" || event.key === "Tab")) {
      if (event.key === "Enter") event.preventDefault();
      take(list.children[active]);
    }
  });
  // Without this the input would lose the focus, and the list close, before the click.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  list.addEventListener("click", ({ target }) => target !== list && take(target.closest("li")));
  show([]);
}
