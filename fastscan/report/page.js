const table = document.getElementById("hits");

// A number as [sign, log10 of its size], so that 1e-400 still sorts before 1e-350. NA gives null.
function magnitude(text) {
  const [mantissa, exponent = 0] = text.replace("<", "").replace("Inf", "Infinity").split("e");
  const value = Number(mantissa);
  return Number.isNaN(value) ? null : [Math.sign(value), value && Math.log10(Math.abs(value)) + Number(exponent)];
}

function sortBy(heading) {
  const table = heading.closest("table");
  const direction = heading.ariaSort === "ascending" ? -1 : 1;
  const numeric = heading.classList.contains("number");
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = direction > 0 ? "ascending" : "descending";
  const rows = [...table.tBodies[0].rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, key: numeric ? magnitude(text) : text };
  });
  rows.sort(({ key: a }, { key: b }) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return direction * (numeric ? a[0] - b[0] || a[0] * (a[1] - b[1]) || 0 : a.localeCompare(b, "en", { numeric: true }));
  });
  table.tBodies[0].append(...rows.map(({ row }) => row));
}

function search(query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = [...table.tBodies[0].rows];
  for (const row of rows) {
    const text = [...row.cells].map((cell) => cell.textContent).join("\t").toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
  document.getElementById("shown").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
}

for (const heading of document.querySelectorAll(".rows th")) heading.addEventListener("click", () => sortBy(heading));
for (const link of document.querySelectorAll("figure a")) link.href = link.closest("figure").querySelector("img").src;
document.getElementById("search")?.addEventListener("input", (event) => search(event.target.value));
document.getElementById("all")?.addEventListener("change", (event) => table.classList.toggle("all", event.target.checked));
