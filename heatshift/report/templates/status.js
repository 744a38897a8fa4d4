// The server words everything. This sends the owner's requests, and swaps in what has changed.
const byId = id => document.getElementById(id), shown = new Map();
let latest = 0;

function show(page, withForms) {
  for (const part of page.querySelectorAll("[data-live]")) {
    const own = byId(part.id), html = part.innerHTML;
    if (own !== part && (own.dataset.edited ? withForms : html !== shown.get(part.id))) {
      own.innerHTML = html;
      delete own.dataset.edited;
    }
    shown.set(part.id, html);
  }
  const figures = JSON.parse(page.getElementById("figures").textContent);
  for (const section of document.querySelectorAll("[data-chart]")) {
    const id = section.dataset.chart, figure = window.Plotly && figures[id];
    section.hidden = !figure;
    if (figure) Plotly.react(id, figure.data, figure.layout, { responsive: true, displayModeBar: false });
  }
}

async function refresh(withForms) {
  const number = ++latest;
  const reply = await fetch("./", { signal: AbortSignal.timeout(8000) }).catch(() => null);
  if (reply?.status === 401) return location.reload();
  const text = reply?.ok && await reply.text().catch(() => null);
  if (number !== latest) return;
  byId("offline").hidden = !!text;
  document.body.classList.toggle("stale", !text);
  if (text) show(new DOMParser().parseFromString(text, "text/html"), withForms);
}

async function ask(button, route, method, body) {
  button.disabled = true;
  const options = { method, body, headers: { "Content-Type": "application/json" } };
  const answer = await fetch(`api/${route}`, options).then(reply => reply.json())
    .catch(() => ({ error: "heatshift did not answer; try again" }));
  button.disabled = false;
  byId("refusal").hidden = !answer.error;
  byId("refusal").textContent = answer.error ? `That did not work: ${answer.error}.` : "";
  await refresh(!answer.error && route === "comfort");
  if (!answer.error) scrollTo(0, 0);
}

const valuesIn = part => Object.fromEntries([...part.querySelectorAll("input")].map(input =>
  [input.name, input.value === "" ? null : input.type === "number" ? +input.value : input.value]));

addEventListener("click", ({ target }) => {
  const { route, method, body, add, remove } = target.dataset ?? {};
  if (add === "" || remove === "") byId("comfort").dataset.edited = 1;
  if (add === "") byId("windows").append(byId("window").content.cloneNode(true));
  if (remove === "") target.closest("fieldset").remove();
  if (route && method) ask(target, route, method, body);
});
addEventListener("input", ({ target }) => target.form.dataset.edited = 1);
addEventListener("submit", event => {
  event.preventDefault();
  const form = event.target, body = valuesIn(form.id === "comfort" ? byId("edges") : form);
  if (form.id === "comfort") body.schedule = [...byId("windows").children].map(
    part => ({ ...JSON.parse(part.dataset.given), ...valuesIn(part) }));
  ask(event.submitter, form.dataset.route, "POST", JSON.stringify(body));
});
addEventListener("DOMContentLoaded", () => show(document));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
setInterval(() => document.hidden || refresh(), 10000);
