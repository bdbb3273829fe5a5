// Sorting and searching. The page can be read without them.
"use strict";

const collator = new Intl.Collator("en", { numeric: true });

function keyOf(cell, numeric) {
  if (!numeric) return cell.textContent;
  const number = parseFloat(cell.querySelector("[data-key]")?.dataset.key ?? cell.textContent.replaceAll(",", ""));
  return Number.isNaN(number) ? -Number.MAX_VALUE : number;
}

function sortBy(head) {
  const body = head.closest("table").tBodies[0];
  const numeric = head.classList.contains("n");
  const before = head.getAttribute("aria-sort");
  const sign = (before ? before === "ascending" : numeric) ? -1 : 1;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign < 0 ? "descending" : "ascending");
  const keyed = Array.from(body.rows, (row) => [keyOf(row.cells[head.cellIndex], numeric), row]);
  keyed.sort(([one], [other]) => sign * (numeric ? one - other : collator.compare(one, other)));
  body.replaceChildren(...keyed.map(([, row]) => row));
}

function addSearch(listing) {
  const bar = Object.assign(document.createElement("div"), { className: "search" });
  const input = Object.assign(document.createElement("input"), { type: "search", placeholder: "Search" });
  const tally = Object.assign(document.createElement("span"), { textContent: listing.dataset.count });
  input.setAttribute("aria-label", "Search");
  input.addEventListener("input", () => {
    const wanted = input.value.trim().toLowerCase();
    let found = 0;
    for (const item of listing.querySelectorAll(":scope > table > tbody > tr, :scope > .panels > details")) {
      const parts = item.cells ?? [item.firstElementChild];
      item.hidden = !Array.from(parts).some((part) => part.textContent.toLowerCase().includes(wanted));
      found += !item.hidden;
    }
    tally.textContent = (wanted ? `${found.toLocaleString("en")} of ` : "") + listing.dataset.count;
  });
  bar.append(input, tally);
  listing.before(bar);
}

for (const head of document.querySelectorAll("th")) {
  const button = document.createElement("button");
  button.append(...head.childNodes);
  button.addEventListener("click", () => sortBy(head));
  head.append(button);
}
document.querySelectorAll(".long").forEach(addSearch);
