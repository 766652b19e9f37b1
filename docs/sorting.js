// Lets a reader sort the leaderboard, which is the table whose first heading is "Place".
for (const table of document.querySelectorAll("article table")) {
  const headings = [...table.tHead.rows[0].cells];
  if (headings[0].textContent !== "Place") continue;
  table.dataset.leaderboard = ""; // a class would switch the theme's table style off
  for (const heading of headings) {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const order = heading.ariaSort === "ascending" ? "descending" : "ascending";
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = order;
      sortRows(table.tBodies[0], heading.cellIndex, order === "ascending" ? 1 : -1);
    });
  }
}

// Cells that start with a number are sorted by it. The others come last, in alphabetical order.
function sortRows(body, column, sign) {
  const textOf = (row) => row.cells[column].textContent;
  const numberOf = (row) => parseFloat(textOf(row).replaceAll(",", ""));
  const rows = [...body.rows];
  const numbered = rows.filter((row) => !Number.isNaN(numberOf(row)));
  const others = rows.filter((row) => Number.isNaN(numberOf(row)));
  numbered.sort((a, b) => sign * (numberOf(a) - numberOf(b)));
  others.sort((a, b) => sign * textOf(a).localeCompare(textOf(b)));
  body.append(...numbered, ...others);
}
