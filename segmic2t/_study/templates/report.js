document.getElementById("overlay").addEventListener("change", (event) => {
  document.body.classList.toggle("plain", !event.target.checked);
});

const headings = [...document.querySelectorAll("th")];
const byText = new Intl.Collator("en", { numeric: true }).compare;
headings.forEach((heading, column) => heading.addEventListener("click", () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = "numeric" in heading.dataset ? (a, b) => a - b : byText;
  const body = document.querySelector("tbody");
  const rows = [...body.rows].map((row) => [row.cells[column].textContent, row]);
  // Empty cells go last either way.
  rows.sort(([a], [b]) => (a === "") - (b === "") || sign * compare(a, b));
  body.replaceChildren();
  rows.forEach(([, row]) => body.append(row));
}));
