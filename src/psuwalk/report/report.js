"use strict";
// The report reads without this script. It adds the domains' pages, and picks out a year or a strand on the map.

const page = document.getElementById("page");
const selector = document.getElementById("domain");
const pages = new Map([["all", [...page.childNodes]]]);
const templates = new Map([...document.querySelectorAll("template")].map((one) => [one.dataset.page, one]));

function show(name) {
  if (!pages.has(name)) pages.set(name, [...templates.get(name).content.childNodes]);
  page.replaceChildren(...pages.get(name));
  selector.value = name;
}

// The address names the page, so that it can be linked to and the back button works.
function follow() {
  const name = location.hash.slice(1) || "all";
  if (name !== selector.value && (name === "all" || templates.has(name))) {
    show(name);
    if (name !== "all") page.scrollIntoView();
  }
}

// Another domain opens at the section that was being read.
function select() {
  const reading = [...page.children].findLast((section) => section.getBoundingClientRect().top < 100);
  const pastPage = page.getBoundingClientRect().bottom < 100;
  show(selector.value);
  location.hash = selector.value;
  if (reading) ((!pastPage && document.getElementById(reading.id)) || page).scrollIntoView();
}

if (selector) {
  selector.addEventListener("change", select);
  addEventListener("hashchange", follow);
  follow();
}

page.addEventListener("click", ({ target }) => {
  const pressed = target.closest("button[data-show]");
  if (!pressed) return;
  const year = pressed.getAttribute("aria-pressed") === "true" ? null : pressed.dataset.show;
  for (const button of page.querySelectorAll("button[data-show]")) {
    button.setAttribute("aria-pressed", button.dataset.show === year);
  }
  for (const mark of page.querySelectorAll("[data-years]")) {
    mark.classList.toggle("hidden", year !== null && !mark.dataset.years.split(" ").includes(year));
  }
});

page.addEventListener("pointerover", ({ target }) => {
  const strand = target.closest("[data-strand]")?.dataset.strand;
  const trails = page.querySelector(".trails");
  if (!trails || (strand === undefined && !trails.classList.contains("following"))) return;
  trails.classList.toggle("following", strand !== undefined);
  for (const mark of page.querySelectorAll("[data-strand]")) {
    mark.classList.toggle("followed", mark.dataset.strand === strand);
  }
});
