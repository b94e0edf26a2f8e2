"use strict";
const specs = JSON.parse(document.getElementById("specs").textContent);
const config = {
  responsive: true,
  displaylogo: false,
  // Listed in full, so that no release of Plotly adds a button that uploads the chart.
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};
const drawn = [...document.querySelectorAll(".plot")].map((element, index) =>
  Plotly.newPlot(element, specs[index].data, specs[index].layout, config),
);
Promise.all(drawn).then(() => document.body.classList.add("drawn"));

// Paper cannot be unfolded.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll(".blocks details:not([open])")];
  folded.forEach((element) => (element.open = true));
});
addEventListener("afterprint", () => folded.forEach((element) => (element.open = false)));
