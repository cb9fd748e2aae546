// The entity table. The gateway searches, sorts and pages, so its size does not matter here.
import { byId, count, element, fixed, keyOf } from "./dom.js";
import { get } from "./link.js";
import { actionButton, render } from "./render.js";

const PAGE = 60;
// Each column is an array of its field, its heading and, for a measurement, its decimal places.
const COLUMNS = [
  ["marking", "Marking"], ["id", "ID"], ["exercise", "Ex."], ["endpoint", "Endpoint"], ["force", "Force"],
  ["type_name", "Name"], ["type", "Type"], ["lat", "Lat", 4], ["lon", "Lon", 4], ["height", "Height m", 0],
  ["heading", "Hdg", 0], ["speed", "m/s", 0], ["age", "Age s", 1],
];
const NAMED_FORCES = ["friendly", "opposing", "neutral"];
const WHOLE_ID = /^\d+:\d+:\d+$/;

// One page of the entities that match the search.
export class EntityTable {
  entities = [];
  selected = null;
  #query = { q: "", sort: "id", offset: 0, limit: PAGE };
  #body = byId("entities").tBodies[0];
  #asked = 0;

  constructor(onSelect) {
    this.onSelect = onSelect;
    byId("entities").tHead.rows[0].append(...COLUMNS.map(([name, title, digits]) => {
      const cell = element("th", digits === undefined ? "text" : "", element("button", "", title));
      cell.addEventListener("click", () => this.#ask({ sort: this.#query.sort === name ? `-${name}` : name, offset: 0 }));
      return cell;
    }));
    byId("search").addEventListener("input", (event) => this.#ask({ q: event.target.value, offset: 0 }));
    byId("previous").addEventListener("click", () => this.#ask({ offset: Math.max(this.#query.offset - PAGE, 0) }));
    byId("next").addEventListener("click", () => this.#ask({ offset: this.#query.offset + PAGE }));
  }

  #ask(change) {
    Object.assign(this.#query, change);
    return this.refresh();
  }

  async refresh() {
    const asked = ++this.#asked;
    const page = await get("api/entities", this.#query);
    if (!page || asked !== this.#asked) return;
    if (page.offset && !page.entities.length) return this.#ask({ offset: 0 });
    this.entities = page.entities;
    const last = page.offset + page.entities.length;
    byId("range").textContent = page.total ? `${count(page.offset + 1)}–${count(last)} of ${count(page.total)}` : "none";
    const sought = this.#query.q.trim();
    const isUnheard = WHOLE_ID.test(sought) && !page.entities.some(({ id }) => id === sought);
    render(byId("search-hint"), isUnheard ? [actionButton(`Why is ${sought} missing?`, "why", sought)] : []);
    byId("previous").disabled = !page.offset;
    byId("next").disabled = last >= page.total;
    this.draw();
  }

  // Rows are reused, so that a click or the keyboard's focus outlives a refresh.
  #newRow() {
    const row = element("tr", "", ...COLUMNS.map(([name, , digits]) => element("td", digits === undefined ? `text ${name}` : "")));
    const select = () => this.onSelect(this.entities[row.sectionRowIndex]);
    row.tabIndex = 0;
    row.addEventListener("click", select);
    row.addEventListener("keydown", (event) => event.key === "Enter" && select());
    return this.#body.appendChild(row);
  }

  draw() {
    COLUMNS.forEach(([name], index) => {
      const order = { [name]: "ascending", [`-${name}`]: "descending" }[this.#query.sort];
      byId("entities").tHead.rows[0].cells[index].setAttribute("aria-sort", order ?? "none");
    });
    while (this.#body.rows.length > this.entities.length) this.#body.lastChild.remove();
    this.entities.forEach((entity, index) => {
      const row = this.#body.rows[index] ?? this.#newRow();
      row.setAttribute("aria-selected", keyOf(entity) === this.selected);
      COLUMNS.forEach(([name, , digits], column) => {
        render(row.cells[column], [digits === undefined ? String(entity[name]) : fixed(entity[name], digits)]);
      });
      row.querySelector(".type_name").title = entity.type_name;
      row.querySelector(".endpoint").title = entity.endpoint;
      row.querySelector(".force").className = `text force ${NAMED_FORCES.includes(entity.force) ? entity.force : "other"}`;
    });
  }
}
